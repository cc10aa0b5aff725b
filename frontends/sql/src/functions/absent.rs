//! PostgreSQL's better-known functions that koda lacks. A call of one is refused, and not taken for a slip.

const NAMES: &str = "abbrev bit_and bit_or bit_xor broadcast cbrt corr covar_pop covar_samp date_bin \
    daterange factorial gcd hostmask inet_client_addr inet_client_port inet_server_addr inet_server_port \
    int4range int8range json_populate_record json_populate_recordset jsonb_populate_record \
    jsonb_populate_recordset jsonb_set_lax lcm netmask numrange pg_blocking_pids pg_column_size \
    pg_current_wal_lsn pg_current_xact_id pg_export_snapshot pg_get_functiondef pg_listening_channels \
    pg_postmaster_start_time phraseto_tsquery plainto_tsquery regexp_count regexp_instr regexp_like \
    regexp_substr setseed setweight to_number to_tsquery to_tsvector tsrange tstzrange txid_current unistr \
    websearch_to_tsquery width_bucket @? @@";
const PREFIXES: [&str; 5] = ["jsonb_path_", "lo_", "regr_", "ts_", "xml"];

pub fn is_absent(name: &str) -> bool {
    NAMES.split(' ').any(|own| own == name) || PREFIXES.iter().any(|own| name.starts_with(own))
}
