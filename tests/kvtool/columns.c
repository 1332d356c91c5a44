/* Tables whose rows or headers have too few cells, too many, or awkward names. */
#include "kvtool/shell.h"

static void a_short_row_loads_unless_it_seems_cut_off(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--key id --value name", "id,name,ended\n1,bolt,2020\n2,nut\n", "1\tbolt\n2\tnut\n",
         "1 row has fewer cells than the table has columns, first on line 3"},
        {"in", "--key 1 --value 2", "1,bolt,2020\n2,nut\n3,pin,2021", "1\tbolt\n2\tnut\n3\tpin\n",
         "line 2"},
        {"in", "--key a", "a,b,c\n1,2\n", "1\t{\"a\":\"1\",\"b\":\"2\",\"c\":\"\"}\n", "line 2"},
        {"in", "--key id --value name", "id,name,ended\n1,bolt,2020\n2,nu", NULL,
         "it is cut off, or else --ragged"},
        {"in", "--key id --value name", "id,name,ended\n1,bolt\n2,\"nu\n", NULL, "cut off"},
        {"in", "--key id --value name", "id,name,ended\n1\n2,nut,2020\n", NULL,
         "line 2: the row has 1 cell"},
        {"in", "--key id", "id,name\n1,bolt\n(1 row)\n", NULL, "--ragged"},
        {"in", "--key id --value name", "id,name\n1,1,5\n", NULL, "--ragged allows more"},
        {"in", "--key id --value name --ragged", "id,name,ended\n1\n2,a,b,c\n3,nut",
         "1\t\n2\ta\n3\tnut\n", NULL},
        {"in", "--key 1 --value 3 --ragged --no-header", "2,nut\n1,bolt,2020\n", "1\t2020\n2\t\n",
         NULL},
        {"in", "--key 3 --ragged --no-header", "2,nut\n1,bolt,2020\n", NULL,
         "line 1: the row has no cell 3"},
        {"in", "--key name --ragged", "id,name\n1\n", NULL, "it has no key"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void columns_of_one_name_are_all_kept(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--key id", "id,score,score\n1,5,6\n",
         "1\t{\"id\":\"1\",\"score\":\"5\",\"score_2\":\"6\"}\n",
         "column 3, 'score', is stored as 'score_2'"},
        {"in", "--key id", "id,a,a,a_2,a\n1,2,3,4,5\n",
         "1\t{\"id\":\"1\",\"a\":\"2\",\"a_3\":\"3\",\"a_2\":\"4\",\"a_4\":\"5\"}\n", "suffix"},
        {"in", "--key id", "id,,2\n1,a,b\n", "1\t{\"id\":\"1\",\"2_2\":\"a\",\"2\":\"b\"}\n", NULL},
        {"in", "--key id --ragged", "id,3\n1,a,b\n",
         "1\t{\"id\":\"1\",\"3\":\"a\",\"3_2\":\"b\"}\n", NULL},
        {"in", "--key id", "{\"id\":1,\"s\":5,\"s\":6}\n", "1\t{\"id\":1,\"s\":5,\"s\":6}\n", NULL},
        {"in", "--key id --value n", "{\"s\":5,\"s\":6,\"\\u0069d\":1,\"n\":2}\n", "1\t2\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void a_name_that_could_be_a_position_is_noted(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--header --key 1 --value name", "name,2,1\na,b,c\n", "c\ta\n",
         "--key took column 3 by its name, '1', though that could also be a position"},
        {"in", "--key name --value 1", "name,2,1\na,b,c\n", "a\tc\n", "--value took column 3"},
        {"in", "--key name --value 2", "name,2,1\na,b,c\n", "a\tb\n", NULL},
        {"in", "--key 2024", "id,2024\n1,2\n", NULL, "needs --header"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void one_column_is_called_one(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "", "a\nb\n", NULL, "only one column"},
        {"in.tsv", "--header", "word\nfig\n", NULL, "only one column"},
        {"in", "", "a\nb,c\nd\ne\n", NULL, "only one column"},
        {"in", "--key 2", "a\nb\n", NULL, "a number up to 1"},
        {"in", "--key 1", "a\n", "a\t{\"1\":\"a\"}\n", "--delimiter"},
        {"in", "--key 1 --header", "word\nfig\n", "fig\t{\"word\":\"fig\"}\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void rows_may_be_very_wide(void **state)
{
    (void)state;
    expect_output(
        "seq -s, -f column_number_%.0f 30000 >header; seq -s, -f cell_number_%.0f 30000 >row\n"
        "cat header row | kvtool load a --key column_number_30000 --value column_number_1\n"
        "cat header row | kvtool load b --key 30000 --value 1 --header\n"
        "kvtool load c row --key 30000 --value 1 --no-header\n"
        "{ echo Title; cat header row; } | kvtool load d --key column_number_30000 --value 1 "
        "2>said\n"
        "for store in a b c d; do kvtool scan $store; done | uniq -c",
        "      4 cell_number_30000\tcell_number_1\n");
    expect_output("sed 's/_[0-9]*//g' header | cat - row | kvtool load e --key 1 --header 2>said\n"
                  "kvtool get e cell_number_1 | tail -c 41",
                  "\"columnnumber_30000\":\"cell_number_30000\"}");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_short_row_loads_unless_it_seems_cut_off),
        SHELL_TEST(columns_of_one_name_are_all_kept),
        SHELL_TEST(a_name_that_could_be_a_position_is_noted),
        SHELL_TEST(one_column_is_called_one),
        SHELL_TEST(rows_may_be_very_wide),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
