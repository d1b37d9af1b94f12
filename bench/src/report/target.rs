//! The targets that Melda is held to. Those about time are ratios within one run.

use super::{Cell, rounded};

pub enum Target {
    /// At least this many times as fast as the best peer.
    Faster(f64),
    /// A lower figure than every peer's.
    Ahead,
    /// At most this many times the floor.
    NearFloor(f64),
    /// At most this many times another figure, which has this name.
    Within(f64, &'static str, Cell),
    /// No more than this.
    AtMost(Cell),
    /// As [`AtMost`](Self::AtMost), but at any size and on any machine, so that a miss fails the run.
    Required(Cell),
    /// No target: only the ratio to another figure, which has this name.
    Beside(&'static str, Cell),
}

pub struct Verdict {
    /// Empty if there is only a ratio to show.
    pub target: String,
    pub measured: String,
    /// `None` if this run has nothing to compare with.
    pub holds: Option<bool>,
    pub required: bool,
}

impl Target {
    pub fn judge(&self, ours: Cell, best_peer: Option<f64>, floor: Option<f64>) -> Verdict {
        let over = |other: Option<f64>| Some(ours.amount()? / other?);
        let times = |ratio: Option<f64>, what: &str| ratio.map(|ratio| format!("{}×{what}", rounded(ratio)));
        let (target, measured, holds) = match *self {
            Self::Faster(factor) => {
                let ratio = over(best_peer).map(f64::recip);
                let holds = ratio.map(|ratio| ratio >= factor);
                (format!("{factor}× as fast as the best peer"), times(ratio, ""), holds)
            }
            Self::Ahead => {
                let ratio = over(best_peer);
                ("under the best peer".to_owned(), times(ratio, ""), ratio.map(|ratio| ratio < 1.0))
            }
            Self::NearFloor(factor) => {
                let ratio = over(floor);
                (format!("within {factor}× the floor"), times(ratio, ""), ratio.map(|ratio| ratio <= factor))
            }
            Self::Within(factor, name, other) => {
                let ratio = over(other.amount());
                (format!("within {factor}× {name}"), times(ratio, ""), ratio.map(|ratio| ratio <= factor))
            }
            Self::AtMost(limit) | Self::Required(limit) => {
                let holds = ours.amount().zip(limit.amount()).map(|(ours, limit)| ours <= limit);
                let target = if limit.amount() == Some(0.0) { "none".to_owned() } else { format!("at most {limit}") };
                (target, Some(ours.to_string()), holds)
            }
            Self::Beside(name, other) => (String::new(), times(over(other.amount()), &format!(" {name}")), None),
        };
        let measured = measured.unwrap_or_else(|| "–".to_owned());
        Verdict { target, measured, holds, required: matches!(self, Self::Required(_)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Table;

    fn holds(target: Target, cells: &[usize]) -> Option<bool> {
        let mut table = Table::new("", &["ours", "one", "another"]).with_floor();
        table.row("", cells.iter().map(|&count| Cell::Count(count))).floor(Cell::Count(5)).target(target);
        table.rows[0].verdicts[0].holds
    }

    #[test]
    fn the_best_peer_decides_and_the_floor_is_no_peer() {
        assert_eq!(holds(Target::Faster(3.0), &[10, 90, 31]), Some(true));
        assert_eq!(holds(Target::Faster(3.0), &[10, 90, 29]), Some(false));
        assert_eq!(holds(Target::Ahead, &[10, 10, 90]), Some(false));
        assert_eq!(holds(Target::NearFloor(2.0), &[10, 1]), Some(true));
        assert_eq!(holds(Target::NearFloor(2.0), &[11, 90]), Some(false));
    }

    #[test]
    fn a_target_without_a_peer_is_not_judged() {
        assert_eq!(holds(Target::Ahead, &[10]), None);
    }

    #[test]
    fn only_a_missed_requirement_fails_the_run() {
        let mut table = Table::new("table", &["ours"]);
        table.row("slow", [Cell::Count(1)]).target(Target::AtMost(Cell::Count(0)));
        table.row("wrong", [Cell::Count(1)]).target(Target::Required(Cell::Count(0)));
        assert_eq!(table.failures().collect::<Vec<_>>(), ["table: wrong"]);
    }
}
