//! DataFusion's own settings.

use datafusion::common::config::ConfigOptions;

pub fn configure(config: &mut ConfigOptions) {
    config.sql_parser.map_string_types_to_utf8view = false;
    config.execution.time_zone = Some("+00:00".into());
}
