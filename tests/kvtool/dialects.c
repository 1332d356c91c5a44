/* Tables whose delimiter, quotes or comments could be taken in more than one way. */
#include "kvtool/shell.h"

static void a_comma_in_the_text_does_not_pass_for_the_delimiter(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "", "bolt|1,20\nnut|3,40\n", NULL,
         "both ',' and '|' could be the delimiter; choose with --delimiter"},
        {"in", "--delimiter '|' --no-header", "bolt|1,20\nnut|3,40\n", "bolt\t1,20\nnut\t3,40\n",
         NULL},
        {"in.csv", "", "bolt\t1,20\nnut\t3,40\n", NULL, "choose with --delimiter"},
        {"in", "", "Smith, J|1\nDoe, A|2\n", NULL, "choose with --delimiter"},
        {"in", "", "Prices, 2024\nbolt|1,20\nnut|3,40\n", NULL, "choose with --delimiter"},
        {"in", "--key 1 --value 2", "bolt|1,20|x\nnut|3,40|y\n", NULL, "choose with --delimiter"},
        {"in", "", "a,b,c\t\nd,e,f\t\n", NULL, "choose with --delimiter"},
        {"in", "", "bolt|a,b,c\nnut|d,e,f\n", NULL, "choose with --delimiter"},
        {"in.csv", "--header", "name|price\nbolt|1,20\nnut|3,40\n", "bolt\t1,20\nnut\t3,40\n",
         NULL},
        {"in", "--no-header", "bolt|1,20\nnut|3\n", "bolt\t1,20\nnut\t3\n", NULL},
        {"in", "--no-header", "1,a|b\n2,c|d\n", "1\ta|b\n2\tc|d\n",
         "though they hold '|' too; --delimiter"},
        {"in", "--no-header", "bolt:1,20\n", "bolt:1\t20\n",
         "though they hold ':' too; --delimiter"},
        {"in", "--no-header", "2024-01-01 10:00,5\n", "2024-01-01 10:00\t5\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void what_is_quoted_is_no_evidence_for_a_delimiter(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--no-header", "a,\"x|y\"\nb,\"z|w\"\n", "a\tx|y\nb\tz|w\n", NULL},
        {"in", "--no-header", "a,\"x;y\"\nb,\"z;w\"\n", "a\tx;y\nb\tz;w\n", NULL},
        {"in", "--no-header", "bolt|\"1,20\"\nnut|\"3,40\"\n", "bolt\t1,20\nnut\t3,40\n", NULL},
        {"in", "--no-header", "a,\"x\ny;z\nq;r\"\n", "a\tx\\ny;z\\nq;r\n", NULL},
        {"in", "--no-header", "a|say \"x,y\"\n", "a\tsay \"x,y\"\n", NULL},
        {"in", "--no-header", "5\" disk,3\" nail\n", "5\" disk\t3\" nail\n", NULL},
        {"in", "", "x,\"a;key;value;b\"\n", "x\ta;key;value;b\n", "no header"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void quotes_that_swallow_rows_are_noticed(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--key id --value title", "id\ttitle\n1\t\"Open\n2\tPlain\n3\tPipe 12\"\n", NULL,
         "line 2: quotes join lines that look like rows; give --no-quotes"},
        {"in", "--key id --value title --no-quotes",
         "id\ttitle\n1\t\"Open\n2\tPlain\n3\tPipe 12\"\n", "1\t\"Open\n2\tPlain\n3\tPipe 12\"\n",
         NULL},
        {"in", "--key id --value title --quotes", "id\ttitle\n1\t\"Open\n2\tPlain\n3\tPipe 12\"\n",
         "1\tOpen\\n2\\tPlain\\n3\\tPipe 12\n", NULL},
        {"in", "--key id --value title", "id\ttitle\r\n1\t\"\r\n\r\n2\t\"", NULL, "--no-quotes"},
        {"in", "--key id --value title", "id\ttitle\tx\n1\t\"Open\t12\"\n", NULL,
         "quotes join what look like cells"},
        {"in", "--key id", "id\t\"title\n1\t12\"\n", NULL, "line 1: quotes join"},
        {"in", "--key id --value title", "id\ttitle\tx\n1\t\"a\nb\"\tc\n", "1\ta\\nb\n", NULL},
        {"in", "", "\"Open\t1\nPipe 12\"\t2\n", NULL, "--no-quotes"},
        {"in", "", "1\t\"Open\tx\n2\ty\t12\"\n", NULL, "--no-quotes"},
        {"in", "--key id --value title", "id,title\n1,\"Open\n2,12\"\n", "1\tOpen\\n2,12\n",
         "--no-quotes"},
        {"in", "", "key\tvalue\n1\t\"Open\n2\t12\"\n", "1\tOpen\\n2\\t12\n", "--no-quotes"},
        {"in", "--key id --value title", "id\ttitle\n1\t\"Jaws\"\n2\t12\" pipe\n",
         "1\tJaws\n2\t12\" pipe\n", "--no-quotes keeps"},
        {"in", "--key id --value title", "id,title\n1,\"High St\nLondon, UK\"\n",
         "1\tHigh St\\nLondon, UK\n", NULL},
        {"in", "--key id --value title", "id\ttitle\n1\t\"a\nb\"\n2\t\"c\td\"\n",
         "1\ta\\nb\n2\tc\\td\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void comments_above_a_table_are_skipped(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "", "# by Ann, today\nkey,value\na,1\n", "a\t1\n",
         "above line 2 was skipped as a comment; --no-comments"},
        {"in", "", "# \"a\n\n#b,c\n#\nkey,value\na,1\n", "a\t1\n", "above line 5"},
        {"in", "--no-header", "# a, b\n#c\n## d,e\na;1\n", "a\t1\n", "above line 4"},
        {"in", "--header", "# by x,y\nid,name\n1,a\n", "1\ta\n", "above line 2"},
        {"in", "--key name --value id", "# columns: id,name\nid,name\n1,a\n", "a\t1\n",
         "above line 2"},
        {"in", "--no-header", "# x\nsep=:\na:1\n", "a\t1\n", "above line 2"},
        {"in", "", "# x\n{\"key\":\"a\",\"value\":1}\n", "a\t1\n", "above line 2"},
        {"in", "", "# nothing today\n", "", "above line 2"},
    };
    expect_loads(cases, COUNT_OF(cases));
    expect_output("{ seq -f '# line %.0f, of many' 30000; echo key,value; echo a,1; } | kvtool "
                  "load s 2>said\n"
                  "kvtool scan s",
                  "a\t1\n");
}

static void a_row_may_start_like_a_comment(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"in", "--no-header", "#f00,red\n#0f0,green\n", "#0f0\tgreen\n#f00\tred\n",
         "--comments skips"},
        {"in", "--no-header", "# colours\n#f00,red\nblue,x\n", "#f00\tred\nblue\tx\n",
         "line 2 starts with #"},
        {"in", "--no-header", "#7\ta\nx;y\tb\n", "#7\ta\nx;y\tb\n", "line 1 starts with #"},
        {"in", "--key id --value name", "#id,name\n1,a\n", "1\ta\n", NULL},
        {"in", "--key id", "# hi\n# id,name\n1,a\n", "1\t{\"id\":\"1\",\"name\":\"a\"}\n",
         "above line 2"},
        {"in", "--key '#'", "#,name\n1,a\n", "1\t{\"#\":\"1\",\"name\":\"a\"}\n", NULL},
        {"in", "--header", "# id, name\n1,a\n", "1\ta\n", "read as a row"},
        {"in", "", "key,value\n#1,a\n", "#1\ta\n", NULL},
        {"in", "", "key,value\n# b, c\n", "# b\t c\n", "line 2 was loaded as a record; --comments"},
        {"in", "", "key,value\na,1\n# end\n", NULL, "--comments skips"},
        {"in", "--comments", "#a,b\nkey,value\na,\"1\n#z\"\n# \"b\nc,2\n#", "a\t1\\n#z\nc\t2\n",
         NULL},
        {"in", "--comments", "{\"key\":\"a\",\"value\":1}\n# x\n", "a\t1\n", NULL},
        {"in", "--no-comments --no-header", "# a,1\nb,2\n", "# a\t1\nb\t2\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(a_comma_in_the_text_does_not_pass_for_the_delimiter),
        SHELL_TEST(what_is_quoted_is_no_evidence_for_a_delimiter),
        SHELL_TEST(quotes_that_swallow_rows_are_noticed),
        SHELL_TEST(comments_above_a_table_are_skipped),
        SHELL_TEST(a_row_may_start_like_a_comment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
