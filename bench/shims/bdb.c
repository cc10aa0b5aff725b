/* Berkeley DB. A B-tree locks whole pages, so the hot tables use the queue access method, which
 * locks records, and the history has small pages. It takes no checkpoint while it is measured. */

#include <db.h>
#include <errno.h>

#include "shim.h"

struct store {
    DB_ENV *env;
    DB *tables[TABLES];
    bool opened;
};

struct client {
    store *store;
    DB_TXN *txn;
    bool writes;
};

static int status(int code) {
    if (code == DB_NOTFOUND || code == DB_KEYEMPTY) return MISSING;
    if (code == DB_LOCK_DEADLOCK) return CONFLICT;
    return code == 0 ? DONE : shim_fail(db_strerror(code));
}

static bool is_queue(int table) { return table != ACCOUNTS && table != HISTORY; }

static const char *version(void) { return db_version(NULL, NULL, NULL); }

static int open_table(store *s, int table) {
    TRY(db_create(&s->tables[table], s->env, 0));
    DB *db = s->tables[table];
    TRY(db->set_pagesize(db, table == ACCOUNTS ? 4096 : 512));
    if (is_queue(table)) TRY(db->set_re_len(db, ROW_BYTES));
    char name[] = {'0' + table, 0};
    return status(db->open(db, NULL, name, NULL, is_queue(table) ? DB_QUEUE : DB_BTREE,
                           DB_CREATE | DB_THREAD | DB_AUTO_COMMIT, 0600));
}

static int open_store(const char *dir, struct settings settings, store **out) {
    store *s = *out = calloc(1, sizeof *s);
    TRY(s ? db_env_create(&s->env, 0) : ENOMEM);
    DB_ENV *env = s->env;
    TRY(env->set_cachesize(env, settings.cache_bytes >> 30, settings.cache_bytes % (1 << 30), 1));
    TRY(env->set_lg_bsize(env, 4 << 20));
    TRY(env->set_lg_max(env, 128 << 20));
    TRY(env->log_set_config(env, DB_LOG_ZERO | DB_LOG_AUTO_REMOVE, 1));
    TRY(env->set_lk_detect(env, DB_LOCK_YOUNGEST));
    TRY(env->set_lk_tablesize(env, 1 << 16));
    TRY(env->set_tx_max(env, settings.clients + 8));
    TRY(env->open(env, dir,
                  DB_CREATE | DB_RECOVER | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL | DB_INIT_LOCK |
                      DB_INIT_LOG | DB_INIT_TXN,
                  0600));
    s->opened = true;
    for (int table = 0; table < TABLES; table++)
        if (open_table(s, table) != DONE) return FAILED;
    return DONE;
}

static void close_store(store *s) {
    if (s->opened) s->env->txn_checkpoint(s->env, 0, 0, 0);
    for (int table = 0; table < TABLES; table++)
        if (s->tables[table]) s->tables[table]->close(s->tables[table], 0);
    if (s->env) s->env->close(s->env, 0);
    free(s);
}

static int connect_client(store *s, client **out) {
    if (!(*out = calloc(1, sizeof **out))) return status(ENOMEM);
    (*out)->store = s;
    return DONE;
}

static void disconnect_client(client *c) { free(c); }

/* A transaction that only reads makes one call, which takes its own locks. */
static int begin(client *c, bool writes) {
    c->writes = writes;
    c->txn = NULL;
    if (!writes) return DONE;
    return status(c->store->env->txn_begin(c->store->env, NULL, &c->txn, 0));
}

static DBT buffer(const void *data, size_t len) {
    return (DBT){.data = (void *)data, .size = len, .ulen = len, .flags = DB_DBT_USERMEM};
}

/* A queue numbers its records from 1, in the machine's byte order. */
static DBT key_in(int table, const uint8_t *key, size_t key_len, db_recno_t *number) {
    if (!is_queue(table)) return buffer(key, key_len);
    *number = 0;
    for (int i = 0; i < KEY_BYTES; i++) *number = *number << 8 | key[i];
    *number += 1;
    return buffer(number, sizeof *number);
}

static int get(client *c, int table, const uint8_t *key, size_t key_len, uint8_t *record,
               size_t *len) {
    DB *db = c->store->tables[table];
    db_recno_t number;
    DBT k = key_in(table, key, key_len, &number), v = buffer(record, *len);
    int code = db->get(db, c->txn, &k, &v, c->writes ? DB_RMW : 0);
    *len = v.size;
    return code == DB_BUFFER_SMALL ? DONE : status(code);
}

static int put(client *c, int table, const uint8_t *key, size_t key_len, const uint8_t *record,
               size_t len) {
    DB *db = c->store->tables[table];
    db_recno_t number;
    DBT k = key_in(table, key, key_len, &number), v = buffer(record, len);
    return status(db->put(db, c->txn, &k, &v, 0));
}

static int scan_queue(DBC *cursor, visitor *visit, void *context) {
    uint8_t key[KEY_BYTES], record[ROW_BYTES];
    db_recno_t number = 0;
    DBT k = buffer(&number, sizeof number), v = buffer(record, sizeof record);
    int code;
    while ((code = cursor->get(cursor, &k, &v, DB_NEXT)) == 0) {
        for (int i = 0; i < KEY_BYTES; i++) key[KEY_BYTES - 1 - i] = (uint64_t)(number - 1) >> 8 * i;
        if (!visit(context, key, KEY_BYTES, record, v.size)) break;
    }
    return code;
}

/* Each call fetches many records, which is its quickest way. */
static int scan_tree(DBC *cursor, visitor *visit, void *context) {
    uint32_t bulk[16 << 10];
    uint8_t first[KEY_BYTES] = {0};
    DBT k = buffer(first, sizeof first), v = buffer(bulk, sizeof bulk);
    int code;
    while ((code = cursor->get(cursor, &k, &v, DB_NEXT | DB_MULTIPLE_KEY)) == 0) {
        void *place, *key, *record;
        uint32_t key_len = 0, len = 0;
        DB_MULTIPLE_INIT(place, &v);
        for (;;) {
            DB_MULTIPLE_KEY_NEXT(place, &v, key, key_len, record, len);
            if (!place) break;
            if (!visit(context, key, key_len, record, len)) return 0;
        }
    }
    return code;
}

static int scan(client *c, int table, visitor *visit, void *context) {
    DB *db = c->store->tables[table];
    DBC *cursor;
    TRY(db->cursor(db, c->txn, &cursor, DB_READ_COMMITTED));
    int code = (is_queue(table) ? scan_queue : scan_tree)(cursor, visit, context);
    cursor->close(cursor);
    return code == DB_NOTFOUND ? DONE : status(code);
}

static int commit(client *c, bool sync) {
    if (!c->txn) return DONE;
    return status(c->txn->commit(c->txn, sync ? DB_TXN_SYNC : DB_TXN_NOSYNC));
}

static void abort_txn(client *c) {
    if (c->txn) c->txn->abort(c->txn);
}

static int sync_store(client *c) { return status(c->store->env->log_flush(c->store->env, NULL)); }

const struct shim bdb_shim = {
    version, open_store, close_store, connect_client, disconnect_client, begin,
    get,     put,        scan,        commit,         abort_txn,         sync_store,
    NULL,    NULL,       NULL,
};
