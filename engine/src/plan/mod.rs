//! Plans: all that the pods of a stage or an archiver need to run. They are stored, so their JSON is a promised format.

mod delivery;
mod edit;
mod input;
mod op;
mod pipeline;
mod runs;
mod sealing;
mod stage;
mod stored;
mod template;
mod zone;

pub use delivery::{DatabaseTable, Delivery, Target};
pub use edit::{interrupted, retiring_topics, state_conflict};
pub use input::{Feed, History, Input, Pull, Start};
pub use op::{
    Changes, DELETED, Decoding, ExecPlan, Fingerprint, Link, Op, Output, OutputKind, RowOp, StatePlan, Stateful,
    StepPlan,
};
pub use pipeline::{Filled, PipelinePlan};
pub use runs::{Journal, RunsPlan};
pub use sealing::{Protection, Sealing};
pub use stage::{RedrivePlan, Segment, StagePlan, TablePlan};
pub use stored::{VERSION, read};
pub use template::{Piece, Template};
pub use zone::{ArchivePlan, Notice, RUNS, ZonePlan, runs_content};
