/* LMDB. It has one writer, and no cache but the system's. MDB_NOMETASYNC would halve its syncs,
 * but a power cut could then undo the last commit. MDB_WRITEMAP makes each sync slower. */

#include <errno.h>
#include <lmdb.h>

#include "shim.h"

#define MAP_BYTES ((size_t)64 << 30)

struct store {
    MDB_env *env;
    MDB_dbi tables[TABLES];
};

struct client {
    store *store;
    MDB_txn *txn;
    /* Reset and renewed, which spares a reader the lock on the table of readers. */
    MDB_txn *reader;
};

static int status(int code) {
    return code == 0 ? DONE : code == MDB_NOTFOUND ? MISSING : shim_fail(mdb_strerror(code));
}

static const char *version(void) { return mdb_version(NULL, NULL, NULL); }

static int open_store(const char *dir, struct settings settings, store **out) {
    store *s = *out = calloc(1, sizeof *s);
    TRY(s ? mdb_env_create(&s->env) : ENOMEM);
    TRY(mdb_env_set_mapsize(s->env, MAP_BYTES));
    TRY(mdb_env_set_maxdbs(s->env, TABLES));
    TRY(mdb_env_set_maxreaders(s->env, settings.clients + 8));
    TRY(mdb_env_open(s->env, dir, MDB_NOTLS | MDB_NOMEMINIT, 0600));
    MDB_txn *txn;
    TRY(mdb_txn_begin(s->env, NULL, 0, &txn));
    for (int table = 0; table < TABLES; table++) {
        char name[] = {'0' + table, 0};
        int code = mdb_dbi_open(txn, name, MDB_CREATE, &s->tables[table]);
        if (code != 0) {
            mdb_txn_abort(txn);
            return status(code);
        }
    }
    return status(mdb_txn_commit(txn));
}

static void close_store(store *s) {
    if (s->env) mdb_env_close(s->env);
    free(s);
}

static int connect_client(store *s, client **out) {
    client *c = *out = calloc(1, sizeof *c);
    TRY(c ? mdb_txn_begin(s->env, NULL, MDB_RDONLY, &c->reader) : ENOMEM);
    mdb_txn_reset(c->reader);
    c->store = s;
    return DONE;
}

static void disconnect_client(client *c) {
    if (c->reader) mdb_txn_abort(c->reader);
    free(c);
}

static int begin(client *c, bool writes) {
    c->txn = c->reader;
    return status(writes ? mdb_txn_begin(c->store->env, NULL, 0, &c->txn) : mdb_txn_renew(c->txn));
}

static int begin_batch(client *c) { return begin(c, true); }

static int get(client *c, int table, const uint8_t *key, size_t key_len, uint8_t *record,
               size_t *len) {
    MDB_val k = {key_len, (void *)key}, found;
    TRY(mdb_get(c->txn, c->store->tables[table], &k, &found));
    copy_out(record, len, found.mv_data, found.mv_size);
    return DONE;
}

static int put(client *c, int table, const uint8_t *key, size_t key_len, const uint8_t *record,
               size_t len) {
    MDB_val k = {key_len, (void *)key}, v = {len, (void *)record};
    return status(mdb_put(c->txn, c->store->tables[table], &k, &v, 0));
}

static int remove_key(client *c, int table, const uint8_t *key, size_t key_len) {
    MDB_val k = {key_len, (void *)key};
    return status(mdb_del(c->txn, c->store->tables[table], &k, NULL));
}

static int scan_from(client *c, int table, const uint8_t *key, size_t key_len, visitor *visit,
                     void *context) {
    MDB_cursor *cursor;
    TRY(mdb_cursor_open(c->txn, c->store->tables[table], &cursor));
    MDB_val k = {key_len, (void *)key}, v;
    int code = mdb_cursor_get(cursor, &k, &v, key_len ? MDB_SET_RANGE : MDB_FIRST);
    while (code == 0 && visit(context, k.mv_data, k.mv_size, v.mv_data, v.mv_size))
        code = mdb_cursor_get(cursor, &k, &v, MDB_NEXT);
    mdb_cursor_close(cursor);
    return code == MDB_NOTFOUND ? DONE : status(code);
}

static int scan(client *c, int table, visitor *visit, void *context) {
    return scan_from(c, table, NULL, 0, visit, context);
}

static void abort_txn(client *c) {
    if (c->txn == c->reader)
        mdb_txn_reset(c->txn);
    else
        mdb_txn_abort(c->txn);
}

static int commit(client *c, bool sync) {
    (void)sync; /* It always does. */
    if (c->txn != c->reader) return status(mdb_txn_commit(c->txn));
    mdb_txn_reset(c->txn);
    return DONE;
}

static int sync_store(client *c) { return status(mdb_env_sync(c->store->env, 1)); }

const struct shim lmdb_shim = {
    version,     open_store, close_store, connect_client, disconnect_client, begin,
    get,         put,        scan,        commit,         abort_txn,         sync_store,
    begin_batch, remove_key, scan_from,
};
