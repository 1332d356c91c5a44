/* CSV and TSV, as people and spreadsheets save them. */
#include "kvtool/shell.h"

#define FRUIT "007\tcaf\xc3\xa9\npear\t1,5\n"

static void saved_files_load_like_a_clean_one(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"clean.csv", "", "key,value\npear,\"1,5\"\n007,caf\xc3\xa9\n", FRUIT, NULL},
        {"mark.csv", "", "\xef\xbb\xbf\"Key\",\"VALUE\"\r\n\"pear\",\"1,5\"\r\n007,caf\xc3\xa9",
         FRUIT, NULL},
        {"mac.csv", "", "key,value\rpear,\"1,5\"\r007,caf\xc3\xa9\r", FRUIT, NULL},
        {"western.csv", "", "key;value\npear;1,5\n007;caf\xe9", FRUIT,
         "Windows-1252; if 'caf\xc3\xa9'"},
        {"dos.csv", "--encoding cp850", "key;value\npear;1,5\n007;caf\x82\n", FRUIT, NULL},
        {"sep.csv", "", "sep=:\r\nkey:value\r\npear:1,5\r\n007:caf\xc3\xa9\r\n", FRUIT, NULL},
        {"tabs.csv", "", "value \tkey \n1,5\tpear\ncaf\xc3\xa9\t007\n", FRUIT, NULL},
        {"gaps", "", "\n,key,value,\n,,,\n,pear,\"1,5\",\n  \n\"\",\"\"\n,007,caf\xc3\xa9,\n\n",
         FRUIT, NULL},
        {"title.csv", "", "\"Best\" fruit\nkey,value\npear,\"1,5\"\n007,caf\xc3\xa9\n", FRUIT,
         "header is on line 2"},
        {"details.csv", "", "Made,today\n,\nkey,value\npear,\"1,5\"\n007,caf\xc3\xa9\n", FRUIT,
         "header is on line 3"},
        {"padded.csv", "", "key, \"value\"\npear, \"1,5\"\n007, caf\xc3\xa9\n", FRUIT, "spaces"},
        {"wide.csv", "", "n,key,value\n1,pear,\"1,5\"\n2,007,caf\xc3\xa9\n", FRUIT, "left out"},
        {"bare.tsv", "", "pear\t1,5\n007\tcaf\xc3\xa9\n", FRUIT, "--header skips the first"},
        {"bare.csv", "--no-header", "pear;1,5;\n007;caf\xc3\xa9;\n", FRUIT, NULL},
        {"named.csv", "--header", "Fruit\nname;price\npear;1,5\n007;caf\xc3\xa9\n", FRUIT,
         "line 2"},
        {"twice.csv", "", "key;value\npear;0\n007;caf\xc3\xa9\npear;1\npear;1,5\n", FRUIT,
         "2 repeated keys"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void wide_encodings_are_recognised(void **state)
{
    (void)state;
    expect_output("printf 'key\\tvalue\\r\\npear\\t1,5\\r\\n007\\tcaf\\xc3\\xa9\\r\\n' >text\n"
                  "for to in UTF-16 UTF-16LE UTF-16BE UTF-32; do\n"
                  "  iconv -f UTF-8 -t $to text | kvtool load $to; kvtool scan $to\n"
                  "done",
                  FRUIT FRUIT FRUIT FRUIT);
    expect_failure("iconv -f UTF-8 -t UTF-16 text | head -c -5 >cut; kvtool load s cut", 3,
                   "line 3: the input is cut off");
}

static void only_unicode_is_stored_whatever_the_encoding_is_called(void **state)
{
    (void)state;
    static const char beyond[] = "key,value\na,\xf4\x90\x80\x80\n";
    static const struct load_case cases[] = {
        {"a.csv", "--encoding utf8", beyond, NULL, "line 2: byte 0xf4 is not UTF-8"},
#if HAS_GLIBC
        {"b.csv", "--encoding ISO-10646/UTF8/", beyond, NULL, "line 2: a character in this"},
        {"c.csv", "--encoding utf-8//", "key,value\na,\xf8\x88\x80\x80\x80\n", NULL, "line 2"},
#endif
        {"d.csv", "--encoding utf8", "key,value\na,\xf4\x8f\xbf\xbf\n", "a\t\xf4\x8f\xbf\xbf\n",
         NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
    expect_failure("printf '\\0\\0\\0a\\0\\0\\0,\\0\\x11\\0\\0' | kvtool load s --encoding UCS-4",
                   3, "beyond Unicode");
}

static void cells_stay_text(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"a.csv", "", "key,value\n a ,1.10\n1e3,\n,TRUE\n", "\tTRUE\n a \t1.10\n1e3\t\n",
         "line 4 has an empty key"},
        {"b.tsv", "", "key\tvalue\r\nk\t\"a\nb\r\n\t\"\"c\"\"\"\r\n", "k\ta\\nb\\r\\n\\t\"c\"\n",
         NULL},
        {"c.csv", "", "key,value\n\"a\",5\" disk\nkey,value\n", "a\t5\" disk\nkey\tvalue\n", NULL},
        {"d.tsv", "--no-quotes", "key\tvalue\n\"a\" b\t\"c\n", "\"a\" b\t\"c\n", NULL},
        {"e.csv", "", "key,value\nk,\x84gro\xdf\x93\n", "k\t\xe2\x80\x9egro\xc3\x9f\xe2\x80\x9c\n",
         "Windows-1252"},
        {"title.csv", "", "Report,\n,\na,1\n", "Report\t\na\t1\n", "--skip 2 passes over it"},
        {"totals.csv", "", "key,value\na,1\nTotal,1\n", "Total\t1\na\t1\n",
         "line 3 looks like a row of totals"},
        {"spaced.csv", "", "a, 1\nb, 2\n", "a\t 1\nb\t 2\n", "a space follows each delimiter"},
        {"f.csv", "", "key,value\n", "", NULL},
        {"g.csv", "", "", "", "the input is empty"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void other_columns_can_be_picked(void **state)
{
    (void)state;
    static const char table[] = "id\n\nID,Name,2024\n7,\"A \"\"B\"\"\",\n";
    static const struct load_case cases[] = {
        {"a.csv", "--key name --value id", table, "A \"B\"\t7\n", "line 3"},
        {"b.csv", "--key id", table,
         "7\t{\"ID\":\"7\",\"Name\":\"A \\\\\"B\\\\\"\",\"2024\":\"\"}\n", "line 3"},
        {"c.csv", "--key id --value 2024", table, "7\t\n", "line 3"},
        {"d.csv", "--key 3 --value 1", "1;2;3\n4;5;6\n", "3\t1\n6\t4\n", "--header"},
        {"e.csv", "--key 1 --header", "a,b,c\n1,2,3\n",
         "1\t{\"a\":\"1\",\"b\":\"2\",\"c\":\"3\"}\n", NULL},
        {"f.csv", "--value b", "key,a,b\n1,2,3\n", "1\t3\n", NULL},
        {"g.csv", "--key word", "word\nfig\n", "fig\t{\"word\":\"fig\"}\n", NULL},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void what_is_ambiguous_names_the_option_that_settles_it(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"a.csv", "", "a;1,5\nb;2,5\n", NULL, "--delimiter"},
        {"a.csv", "--delimiter ';' --no-header", "a;1,5\nb;2,5\n", "a\t1,5\nb\t2,5\n", NULL},
        {"b.csv", "", "id,name,age\n1,Ann,3\n", NULL,
         "--key and --value, by name or number (the row is 'id', 'name', 'age')"},
        {"c.csv", "", "a,b\nkey,value\nc,d\n", NULL, "--skip 1 starts there, and --no-header"},
        {"c.csv", "--skip 1", "a,b\nkey,value\nc,d\n", "c\td\n", NULL},
        {"d.csv", "", "key,value,value\n1,2,3\n", NULL, "give --value the number of one"},
        {"f.csv", "--key idd", "id,name\n1,2\n", NULL, "no column is 'idd'"},
        {"g.csv", "--key id --value nam", "id,name\n1,2\n", NULL, "'id', 'name'"},
        {"h.csv", "", "key,value\na,\xc3\xa9\nb,\xe9\n", NULL,
         "line 3: byte 0xe9 is not UTF-8; mend it, or name the encoding with --encoding"},
        {"i.csv", "", "key,value\na,\xe9\nb,\xc3\xa9\n", NULL,
         "line 3: this is UTF-8, but earlier"},
        {"j.csv", "", "Fruit\na,1\nb,2\n", NULL, "--skip"},
        {"k.tsv", "", "key\tvalue\na\t\"Hi\" she said\n", NULL, "--no-quotes"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void a_bad_table_is_refused_where_its_record_starts(void **state)
{
    (void)state;
    static const struct load_case cases[] = {
        {"a.csv", "", "key,value\n\"a\nb\",1\nc,\"x\ny\n", NULL, "line 4: a quote is never closed"},
        {"b.csv", "", "key,value\r\na,1\r\n\r\nb", NULL, "line 4: the row has 1 cell"},
        {"c.csv", "", "key,value\ra,1\rb,1,5\r", NULL, "line 3: the row has 3 cells"},
        {"d.csv", "", "key,value\na,\"x\ny\"z\n", NULL, "line 2: text follows"},
        {"e.csv", "", "key,value\na,caf\xc3", NULL, "line 2: the input is cut off"},
        {"f.csv", "", "key,value,note\na,1,x\nb,2", NULL, "line 3: the row has 2 cells"},
        {"g.csv", "--encoding utf-8", "key,value\na,\"\n\xe9\"\n", NULL, "line 2: byte 0xe9"},
        {"fence.csv", "", "```csv\nkey,value\na,1\n```", NULL, "Markdown fence"},
        {"h.xlsx", "", "PK\3\4 and so on", NULL, "save the sheet as CSV"},
        {"i.gz", "", "\x1f\x8b\x08", NULL, "zcat"},
    };
    expect_loads(cases, COUNT_OF(cases));
}

static void formulas_are_guarded_and_the_guard_undone(void **state)
{
    (void)state;
    expect_output("i=0; for v in =1+1 @a -x \"'=1\" \"'tis\" -1.5e3 +7 \"'-5\" $'\\t=1' 'a;=1'; do "
                  "kvtool put s -- $((i++)) \"$v\"; done\n"
                  "kvtool put s =key v; kvtool dump s --format csv",
                  "key,value\n0,'=1+1\n1,'@a\n2,'-x\n3,''=1\n4,'tis\n5,-1.5e3\n6,+7\n7,'-5\n8,\"'"
                  "\t=1\"\n9,\"a;=1\"\n'=key,v\n");
    expect_output(
        "kvtool dump s --format tsv | kvtool load t; cmp <(kvtool scan s) <(kvtool scan t)", "");
    expect_output("kvtool dump s --format csv --no-guard | tee plain | kvtool load u --no-guard\n"
                  "cmp <(kvtool scan s) <(kvtool scan u); grep ^0 plain",
                  "0,=1+1\n");
}

static void the_unicode_database_loads_as_it_is(void **state)
{
    (void)state;
    skip_unless("test -r /usr/share/unicode/UnicodeData.txt", "unicode-data");
    expect_output("data=/usr/share/unicode/UnicodeData.txt; kvtool load s $data --key 1 --value 2 "
                  "--no-header\n"
                  "kvtool scan s | cmp - <(cut -d';' -f1,2 $data | tr ';' '\\t' | sort)",
                  "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SHELL_TEST(saved_files_load_like_a_clean_one),
        SHELL_TEST(wide_encodings_are_recognised),
        SHELL_TEST(only_unicode_is_stored_whatever_the_encoding_is_called),
        SHELL_TEST(cells_stay_text),
        SHELL_TEST(other_columns_can_be_picked),
        SHELL_TEST(what_is_ambiguous_names_the_option_that_settles_it),
        SHELL_TEST(a_bad_table_is_refused_where_its_record_starts),
        SHELL_TEST(formulas_are_guarded_and_the_guard_undone),
        SHELL_TEST(the_unicode_database_loads_as_it_is),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
