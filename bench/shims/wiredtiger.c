/* WiredTiger. Snapshot isolation is serializable here, since a transaction writes all it reads.
 * It takes no checkpoint while it is measured. Nor does it zero a spare log in the background,
 * which would stall commits for much of a short run. */

#include <errno.h>
#include <stdio.h>
#include <wiredtiger.h>

#include "shim.h"

struct store {
    WT_CONNECTION *connection;
};

struct client {
    WT_SESSION *session;
    WT_CURSOR *cursors[TABLES];
};

static const char *const URIS[TABLES] = {"table:0", "table:1", "table:2", "table:3", "table:4"};

static int status(int code) {
    if (code == WT_NOTFOUND) return MISSING;
    if (code == WT_ROLLBACK) return CONFLICT;
    return code == 0 ? DONE : shim_fail(wiredtiger_strerror(code));
}

static const char *version(void) { return wiredtiger_version(NULL, NULL, NULL); }

static int open_store(const char *dir, struct settings settings, store **out) {
    char config[512];
    snprintf(config, sizeof config,
             "create,cache_size=%llu,session_max=%u,transaction_sync=(enabled,method=fsync),"
             "log=(enabled,zero_fill,prealloc=false,file_max=256MB)",
             (unsigned long long)settings.cache_bytes, settings.clients + 32);
    store *s = *out = calloc(1, sizeof *s);
    TRY(s ? wiredtiger_open(dir, NULL, config, &s->connection) : ENOMEM);
    WT_SESSION *session;
    TRY(s->connection->open_session(s->connection, NULL, NULL, &session));
    for (int table = 0; table < TABLES; table++)
        TRY(session->create(session, URIS[table], "key_format=u,value_format=u"));
    return status(session->close(session, NULL));
}

static void close_store(store *s) {
    if (s->connection) s->connection->close(s->connection, NULL);
    free(s);
}

static int connect_client(store *s, client **out) {
    client *c = *out = calloc(1, sizeof *c);
    if (!c) return status(ENOMEM);
    TRY(s->connection->open_session(s->connection, NULL, "isolation=snapshot", &c->session));
    for (int table = 0; table < TABLES; table++)
        TRY(c->session->open_cursor(c->session, URIS[table], NULL, NULL, &c->cursors[table]));
    return DONE;
}

static void disconnect_client(client *c) {
    if (c->session) c->session->close(c->session, NULL);
    free(c);
}

static int begin(client *c, bool writes) {
    (void)writes;
    return status(c->session->begin_transaction(c->session, NULL));
}

static int get(client *c, int table, const uint8_t *key, size_t key_len, uint8_t *record,
               size_t *len) {
    WT_CURSOR *cursor = c->cursors[table];
    WT_ITEM k = {.data = key, .size = key_len}, found;
    cursor->set_key(cursor, &k);
    TRY(cursor->search(cursor));
    TRY(cursor->get_value(cursor, &found));
    copy_out(record, len, found.data, found.size);
    return DONE;
}

static int put(client *c, int table, const uint8_t *key, size_t key_len, const uint8_t *record,
               size_t len) {
    WT_CURSOR *cursor = c->cursors[table];
    WT_ITEM k = {.data = key, .size = key_len}, v = {.data = record, .size = len};
    cursor->set_key(cursor, &k);
    cursor->set_value(cursor, &v);
    /* Unlike insert, this starts from the page that `get` found. It too adds a missing key. */
    return status(cursor->update(cursor));
}

static int scan(client *c, int table, visitor *visit, void *context) {
    WT_CURSOR *cursor = c->cursors[table];
    int code;
    while ((code = cursor->next(cursor)) == 0) {
        WT_ITEM k, v;
        TRY(cursor->get_key(cursor, &k));
        TRY(cursor->get_value(cursor, &v));
        if (!visit(context, k.data, k.size, v.data, v.size)) break;
    }
    return code == WT_NOTFOUND ? DONE : status(code);
}

static int commit(client *c, bool sync) {
    return status(c->session->commit_transaction(c->session, sync ? NULL : "sync=off"));
}

static void abort_txn(client *c) { c->session->rollback_transaction(c->session, NULL); }

static int sync_store(client *c) { return status(c->session->log_flush(c->session, "sync=on")); }

const struct shim wiredtiger_shim = {
    version, open_store, close_store, connect_client, disconnect_client, begin,
    get,     put,        scan,        commit,         abort_txn,         sync_store,
    NULL,    NULL,       NULL,
};
