/* A program that knows only LMDB. It puts one record in the file that it is given. */
#include <lmdb.h>
#include <stddef.h>

int main(int argc, char **argv)
{
    MDB_env *env = NULL;
    MDB_txn *txn = NULL;
    MDB_dbi dbi = 0;
    MDB_val key = {4, "pear"}, value = {4, "ripe"};
    if (argc != 2 || mdb_env_create(&env) != MDB_SUCCESS)
        return 1;
    const int failed = mdb_env_open(env, argv[1], MDB_NOSUBDIR, 0644) ||
                       mdb_txn_begin(env, NULL, 0, &txn) || mdb_dbi_open(txn, NULL, 0, &dbi) ||
                       mdb_put(txn, dbi, &key, &value, 0) || mdb_txn_commit(txn);
    mdb_env_close(env);
    return failed;
}
