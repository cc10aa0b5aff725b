// RocksDB, as a pessimistic TransactionDB. A key's first byte says which table it is in: with
// column families, an idle one would keep the logs from being recycled.

#include <rocksdb/cache.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/transaction_db.h>
#include <rocksdb/version.h>

#include <memory>
#include <optional>

#include "shim.h"

using namespace rocksdb;

struct store {
    std::unique_ptr<TransactionDB> db;
};

struct client {
    TransactionDB *db;
    std::unique_ptr<Transaction> txn; // Reused.
    bool writes = false;              // Through `txn`.
    std::optional<WriteBatch> batch;
    std::unique_ptr<Iterator> rows; // Kept until the transaction ends.
    std::string last_key;

    // It lasts until the next call.
    Slice key_in(int table, const uint8_t *key, size_t key_len) {
        return last_key.assign(1, char(table)).append(reinterpret_cast<const char *>(key), key_len);
    }
};

namespace {

constexpr size_t MEMTABLE_BYTES = 32 << 20;

const uint8_t *bytes(const Slice &slice) { return reinterpret_cast<const uint8_t *>(slice.data()); }

int status(const Status &outcome) {
    if (outcome.ok()) return DONE;
    if (outcome.IsNotFound()) return MISSING;
    if (outcome.IsBusy() || outcome.IsTimedOut()) return CONFLICT;
    return shim_fail(outcome.ToString().c_str());
}

const char *version() {
    static const std::string text = GetRocksVersionAsString();
    return text.c_str();
}

// A recycled log is much cheaper to sync than a growing one, but a short run would never fill one.
// This brings on the steady state.
int fill_logs(DB &db) {
    WriteBatch filler;
    TRY(filler.PutLogData(std::string(MEMTABLE_BYTES, '.')));
    TRY(filler.Put(std::string(1, char(TABLES)), ""));
    WriteOptions synced;
    synced.sync = true;
    for (int log = 0; log < 3; log++) {
        TRY(db.Write(synced, &filler));
        TRY(db.Flush(FlushOptions()));
    }
    return DONE;
}

int open_store(const char *dir, struct settings settings, store **out) {
    BlockBasedTableOptions tables;
    tables.block_cache = NewLRUCache(settings.cache_bytes);
    tables.filter_policy.reset(NewBloomFilterPolicy(10));
    Options options;
    options.create_if_missing = true;
    options.table_factory.reset(NewBlockBasedTableFactory(tables));
    options.use_direct_reads = settings.direct_io;
    options.use_direct_io_for_flush_and_compaction = settings.direct_io;
    options.compression = kNoCompression;
    options.write_buffer_size = MEMTABLE_BYTES;
    options.memtable_whole_key_filtering = true;
    options.memtable_prefix_bloom_size_ratio = 0.02;
    options.recycle_log_file_num = 4;
    // Under the other modes, some versions quietly turn recycling off.
    options.wal_recovery_mode = WALRecoveryMode::kSkipAnyCorruptedRecords;
    // With writes this small, waking each writer to do its own part costs more than it saves.
    options.allow_concurrent_memtable_write = false;
    TransactionDB *db = nullptr;
    TRY(TransactionDB::Open(options, TransactionDBOptions(), dir, &db));
    *out = new store{std::unique_ptr<TransactionDB>(db)};
    return fill_logs(*db->GetBaseDB());
}

// Version 7.8 can loop for ever on the stale end of a recycled log when it reopens. After a flush
// the logs hold nothing that is needed, so they are removed.
void close_store(store *s) {
    const std::string dir = s->db->GetName();
    const bool flushed = s->db->Flush(FlushOptions()).ok();
    delete s;
    std::vector<std::string> names;
    if (!flushed || !Env::Default()->GetChildren(dir, &names).ok()) return;
    for (const std::string &name : names)
        if (Slice(name).ends_with(".log"))
            Env::Default()->DeleteFile(dir + "/" + name).PermitUncheckedError();
}

int connect_client(store *s, client **out) {
    *out = new client;
    (*out)->db = s->db.get();
    return DONE;
}

void disconnect_client(client *c) { delete c; }

// A transaction that only reads takes no snapshot: it makes one call, or nothing writes meanwhile.
int begin(client *c, bool writes) {
    c->writes = writes;
    if (writes) c->txn.reset(c->db->BeginTransaction({}, {}, c->txn.release()));
    return DONE;
}

// A batch is atomic too, and has no locks to take and no index to keep.
int begin_batch(client *c) {
    c->writes = false;
    c->batch.emplace();
    return DONE;
}

int get(client *c, int table, const uint8_t *key, size_t key_len, uint8_t *record, size_t *len) {
    PinnableSlice found;
    ColumnFamilyHandle *family = c->db->DefaultColumnFamily();
    const Slice k = c->key_in(table, key, key_len);
    TRY(c->writes ? c->txn->GetForUpdate({}, family, k, &found) : c->db->Get({}, family, k, &found));
    copy_out(record, len, found.data(), found.size());
    return DONE;
}

int put(client *c, int table, const uint8_t *key, size_t key_len, const uint8_t *record,
        size_t len) {
    const Slice k = c->key_in(table, key, key_len), v(reinterpret_cast<const char *>(record), len);
    return status(c->batch ? c->batch->Put(k, v) : c->txn->Put(k, v));
}

int remove_key(client *c, int table, const uint8_t *key, size_t key_len) {
    const Slice k = c->key_in(table, key, key_len);
    return status(c->batch ? c->batch->Delete(k) : c->txn->Delete(k));
}

int scan_from(client *c, int table, const uint8_t *key, size_t key_len, visitor *visit,
              void *context) {
    if (!c->rows) c->rows.reset(c->db->NewIterator({}));
    Iterator &rows = *c->rows;
    rows.Seek(c->key_in(table, key, key_len));
    for (; rows.Valid() && rows.key()[0] == char(table); rows.Next()) {
        const Slice k = rows.key(), v = rows.value();
        if (!visit(context, bytes(k) + 1, k.size() - 1, bytes(v), v.size())) break;
    }
    return status(rows.status());
}

int scan(client *c, int table, visitor *visit, void *context) {
    return scan_from(c, table, nullptr, 0, visit, context);
}

void abort_txn(client *c) {
    if (c->writes) c->txn->Rollback().PermitUncheckedError();
    c->batch.reset();
    c->rows.reset();
}

int commit(client *c, bool sync) {
    WriteOptions options;
    options.sync = sync;
    Status outcome;
    if (c->batch) {
        outcome = c->db->GetBaseDB()->Write(options, &*c->batch);
    } else if (c->writes) {
        c->txn->SetWriteOptions(options);
        outcome = c->txn->Commit();
    }
    if (!c->writes || !outcome.ok()) abort_txn(c);
    return status(outcome);
}

int sync_store(client *c) { return status(c->db->SyncWAL()); }

} // namespace

extern "C" const shim rocksdb_shim = {
    version,     open_store, close_store, connect_client, disconnect_client, begin,
    get,         put,        scan,        commit,         abort_txn,         sync_store,
    begin_batch, remove_key, scan_from,
};
