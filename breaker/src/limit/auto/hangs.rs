//! Calls that are lost whatever the load: those to a bad host, and those of an impatient caller.
//!
//! They pile up and time out as the calls in a queue do, but the answers between them come as quickly as ever. A limit
//! that took them for a queue would fill with them, and keep out the calls that succeed.

/// The share of hangs goes by about this many calls. They are many from the first share on, until it falls to the second.
const LAST_CALLS: f64 = 8.0;
const MANY: (f64, f64) = (0.4, 0.05);
/// An answer that overtakes a crowd counts as this many hangs, which is enough. A wrong limit would stop further answers.
const OVERTAKEN: f64 = 4.0;
/// Of the losses between two answers, at most so many count, since a pause loses a long row too. More do once hangs are many.
const LONGEST_ROW: (f64, f64) = (3.0, 30.0);
/// Their time is the mean of about this many answers, since the rows differ much in length.
const LAST_ANSWERS: f64 = 32.0;

#[derive(Default)]
pub(super) struct Hangs {
    share: f64,
    pub(super) are_many: bool,
    /// The limit that is in force has seen a queue. What is left of that would pass for hangs.
    pub(super) follow_a_queue: bool,
    /// The losses since the last answer, and the time that they took.
    row: f64,
    time_of_row: f64,
    /// For each answer, they hold a permit for this many seconds.
    pub(super) time_per_answer: f64,
}

impl Hangs {
    fn add(&mut self, calls: f64, are_hangs: bool) {
        if self.are_many || !self.follow_a_queue {
            let kept = (1.0 - 1.0 / LAST_CALLS).powf(calls);
            self.share = self.share * kept + f64::from(are_hangs) * (1.0 - kept);
            self.are_many = self.share > if self.are_many { MANY.1 } else { MANY.0 };
        }
    }

    /// The next answer tells whether it was a hang.
    pub(super) fn add_loss(&mut self, took: f64) {
        (self.row, self.time_of_row) = (self.row + 1.0, self.time_of_row + took);
    }

    pub(super) fn add_impatient_caller(&mut self) {
        self.add(1.0, true);
    }

    pub(super) fn add_slow_answer(&mut self) {
        (self.row, self.time_of_row) = (0.0, 0.0);
    }

    pub(super) fn add_usual_answer(&mut self, overtakes: bool) {
        let hangs = self.row.min(if self.are_many { LONGEST_ROW.1 } else { LONGEST_ROW.0 });
        let time = self.time_of_row * hangs / self.row.max(1.0);
        self.time_per_answer += (time - self.time_per_answer) / LAST_ANSWERS;
        (self.row, self.time_of_row) = (0.0, 0.0);
        self.add(hangs, true);
        self.add(if overtakes { OVERTAKEN } else { 1.0 }, overtakes);
    }
}
