//! Copies a manifest's settings into a plan's, and a dataset's description back into status. Each field is named, so a
//! new one does not compile until it has its place.

use tailrace_api as api;

use crate::settings;

/// The fields behind a semicolon are optional settings of their own.
macro_rules! copy {
    ($from:ident => $to:ident: $($name:ident { $($field:ident),* $(; $inner:ident)* })*) => {$(
        impl From<&$from::$name> for $to::$name {
            fn from($from::$name { $($field,)* $($inner,)* }: &$from::$name) -> Self {
                Self { $($field: $field.to_owned(),)* $($inner: $inner.as_ref().map(Into::into),)* }
            }
        }
    )*};
}

copy! { api => settings:
    Dialect { encoding, delimiter, quotes, trim, skip_lines, records, decimal, date_order, epoch, nulls }
    EventTime { column, delay, unit, idle_after, follow_clock, max_ahead }
    SchemaRegistry { url, headers }
    DatasetContent { schema, format, key, generation, replay, dropped, protected, sealed_by; time }
    DatasetTime { origin, columns, window; source }
    ExecSource { command, stream, timeout }
    HttpSource { url, headers, records, for_each, per_minute; paging }
    Paging { next, page, offset; cursor }
    Cursor { field, parameter }
    SqlSource { url, table, query }
    MongoSource { url, collection, filter }
    AmqpSource { url, queue }
    MqttSource { url, topic, client_id }
    Dedupe { name, by, within, idle_for, when }
    Over { name, by, order_by, select, idle_for }
    Nearby { table, from, to, within, limit, order_by, when }
    Http { url, headers, schema, cache, concurrency, per_minute }
    Exec { command, schema, keep, format, timeout }
    WebhookSink { url, headers }
    TableSink { url, table, key }
}

copy! { settings => api:
    EventTime { column, delay, unit, idle_after, follow_clock, max_ahead }
    DatasetContent { schema, format, key, generation, replay, dropped, protected, sealed_by; time }
    DatasetTime { origin, columns, window; source }
}
