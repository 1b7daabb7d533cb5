//! Shows on a terminal that long work goes on. Work that ends within a second shows nothing.

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tailrace_project::printable;

/// It is cleared when it is dropped.
pub struct Progress {
    bar: ProgressBar,
    /// Its drop calls off the drawing.
    _alive: Sender<()>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()).progress_chars("━╸ ")
}

impl Progress {
    pub fn new(doing: impl ToString) -> Self {
        let bar =
            ProgressBar::hidden().with_style(style("{spinner} {msg} ({elapsed})")).with_message(doing.to_string());
        let ((alive, ended), late) = (channel(), bar.downgrade());
        std::thread::spawn(move || {
            if ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout)
                && let Some(bar) = late.upgrade().filter(|bar| !bar.is_finished())
            {
                bar.set_draw_target(ProgressDrawTarget::stderr());
                bar.enable_steady_tick(Duration::from_millis(120));
            }
        });
        Self { bar, _alive: alive }
    }

    /// Turns it into a bar for a file.
    pub fn reading(&self, file: &str, done: u64, size: u64) {
        if self.bar.length() != Some(size) {
            self.bar.set_style(style("{spinner} {msg} [{bar:30}] {bytes} of {total_bytes}, {eta} left"));
            self.bar.set_length(size);
            self.bar.reset_eta();
        }
        self.bar.set_message(printable(file));
        self.bar.set_position(done);
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
