"""A program for python3-lmdb. `write PATH` makes an environment, and `read PATH` prints one."""
import struct
import sys

import lmdb

DATABASES = {
    b"plain": {},
    b"default": {"reverse_key": True},
    b"numbers": {"integerkey": True},
    b"sets": {"dupsort": True},
    b"fixed": {"dupsort": True, "dupfixed": True, "integerdup": True},
}


def number(i):
    return struct.pack("Q", i * 2654435761 % 100003)


def attempt(call, *arguments, **options):
    try:
        print(call(*arguments, **options))
    except lmdb.Error as error:
        print(type(error).__name__, error)


def write(path):
    env = lmdb.open(path, max_dbs=len(DATABASES), map_size=1 << 16, subdir="." not in path)
    databases = {name: env.open_db(name, **flags) for name, flags in DATABASES.items()}
    with env.begin(write=True) as txn:
        attempt(txn.put, b"", b"empty")
        attempt(txn.put, b"plain", b"over a database")
        attempt(txn.put, b"main", b"x" * 48)
    attempt(env.open_db, b"one too many")

    txn = env.begin(write=True)
    attempt(txn.put, b"large", bytes(1 << 20))
    attempt(txn.commit)
    env.set_mapsize(1 << 26)

    with env.begin(write=True) as txn:
        for i in range(3000):
            txn.put(b"key %d" % i, b"v" * (i % 50) ** 2, db=databases[b"plain"])
            txn.put(b"%d\0" % i, b"", db=databases[b"default"])
            txn.put(number(i), number(i + 1), db=databases[b"numbers"])
            txn.put(b"\0%d" % (i % 7), b"%d" % i, db=databases[b"sets"])
            txn.put(b"%d" % (i % 2), number(i), db=databases[b"fixed"])
        with env.begin(write=True, parent=txn, db=databases[b"plain"]) as child:
            cursor = child.cursor()
            cursor.set_range(b"key 2")
            while cursor.key().startswith(b"key 2"):
                cursor.delete()
            print(child.replace(b"key 3", b"new"), child.pop(b"key 4"))
        child = env.begin(write=True, parent=txn)
        child.drop(databases[b"sets"], delete=False)
        child.abort()
    print(env.info()["last_txnid"], env.stat()["entries"], env.flags())


def read(path):
    env = lmdb.open(path, max_dbs=len(DATABASES), readonly=True, subdir="." not in path)
    with env.begin() as txn:
        print(list(txn.cursor().iternext(values=False)), txn.get(b"main"))
        for name in DATABASES:
            database = env.open_db(name, txn=txn, create=False)
            print(name, txn.stat(database)["entries"])
            print(list(txn.cursor(database)))
            print(list(txn.cursor(database).iterprev_nodup()))


{"write": write, "read": read}[sys.argv[1]](sys.argv[2])
