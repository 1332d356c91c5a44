<?php
// A program for PHP's dba. It makes the file that it is given, and prints what it finds.
$db = dba_open($argv[1], "c", "lmdb");
for ($i = 0; $i < 200; $i++)
    dba_insert("key $i", str_repeat("v", $i), $db);
var_dump(dba_insert("key 7", "again", $db), dba_replace("key 8", "new", $db));
var_dump(dba_delete("key 9", $db), @dba_delete("key 9", $db), dba_exists("key 9", $db));
var_dump(dba_sync($db));
dba_close($db);

$db = dba_open($argv[1], "r", "lmdb");
for ($key = dba_firstkey($db); $key !== false; $key = dba_nextkey($db))
    echo $key, " ", dba_fetch($key, $db), "\n";
dba_close($db);
