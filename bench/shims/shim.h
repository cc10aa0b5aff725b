/* One interface to the C and C++ peers. src/peers/shim.rs mirrors it. */

#ifndef SHIM_H
#define SHIM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

/* In the order of `Table::ALL`. */
enum { ACCOUNTS, TELLERS, BRANCHES, HISTORY, COUNTERS, TABLES };
enum { KEY_BYTES = 8, ROW_BYTES = 100 };

/* After CONFLICT the caller aborts and tries again. After FAILED, shim_error says why. */
enum { DONE, MISSING, CONFLICT, FAILED };

/* Each shim defines these. All threads share a store; one thread at a time uses a client. */
typedef struct store store;
typedef struct client client;

/* Returns whether to go on. */
typedef bool visitor(void *context, const uint8_t *key, size_t key_len, const uint8_t *record,
                     size_t len);

struct settings {
    uint32_t clients;
    uint64_t cache_bytes;
    /* Set only for an engine that can go round the system's cache. */
    bool direct_io;
};

struct shim {
    const char *(*version)(void);
    /* `store` and `client` are set as soon as there is anything to free, even on failure. */
    int (*open)(const char *dir, struct settings settings, store **);
    void (*close)(store *);
    int (*connect)(store *, client **);
    void (*disconnect)(client *);
    /* A transaction ends on the thread that began it. */
    int (*begin)(client *, bool writes);
    /* Locks for update if the transaction writes. Copies at most `*len` bytes, and sets `*len`
     * to the length of the whole record. */
    int (*get)(client *, int table, const uint8_t *key, size_t key_len, uint8_t *record,
               size_t *len);
    int (*put)(client *, int table, const uint8_t *key, size_t key_len, const uint8_t *record,
               size_t len);
    /* In key order, within a transaction that does not write. */
    int (*scan)(client *, int table, visitor *, void *context);
    /* Ends the transaction, whatever it returns. */
    int (*commit)(client *, bool sync);
    void (*abort)(client *);
    /* Makes every earlier commit durable. */
    int (*sync)(client *);

    /* The rest are NULL in a shim whose keys are always KEY_BYTES long. */

    /* Begins a transaction that only puts and removes, while no other writes. */
    int (*begin_batch)(client *);
    int (*remove)(client *, int table, const uint8_t *key, size_t key_len);
    /* Like `scan`, from the first key that is not below this one. */
    int (*scan_from)(client *, int table, const uint8_t *key, size_t key_len, visitor *,
                     void *context);
};

/* Keeps `message` for this thread, and returns FAILED. */
int shim_fail(const char *message);
const char *shim_error(void);

static inline void copy_out(uint8_t *record, size_t *len, const void *found, size_t found_len) {
    memcpy(record, found, found_len < *len ? found_len : *len);
    *len = found_len;
}

#define TRY(call) \
    do { \
        int outcome_ = status(call); \
        if (outcome_ != DONE) return outcome_; \
    } while (0)

#ifdef __cplusplus
}
#endif
#endif
