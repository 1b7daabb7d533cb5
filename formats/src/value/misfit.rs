//! Why a text is no value of its column.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Misfit {
    Type,
    /// With its readings, and the setting that decides.
    Doubt(&'static str),
}
