//! Which series are one port, whose name or index has changed.

use std::collections::BTreeMap;
use std::ops::Range;

/// A renamed port goes on within so many seconds. After longer, its index has gone to another port.
const MAX_RENAME_GAP: f64 = 86_400.0;

/// What a series says of its port.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PortId {
    /// Whatever else tells it from other ports, such as the switch.
    pub device: String,
    pub name: Option<String>,
    pub index: Option<String>,
}

impl PortId {
    /// Whether the two are one port, provided that they never ran side by side.
    pub(crate) fn may_continue(&self, other: &Self) -> bool {
        let is_shared = |own: &Option<String>, its| own.is_some() && own == its;
        self.device == other.device
            && (is_shared(&self.name, &other.name) || is_shared(&self.index, &other.index))
    }
}

/// The series of one port so far.
struct Lineage {
    /// By their last readings, the latest last.
    members: Vec<usize>,
    spans: Vec<Range<f64>>,
}

impl Lineage {
    fn start(&self) -> f64 {
        self.spans.iter().map(|span| span.start).fold(f64::INFINITY, f64::min)
    }

    fn end(&self) -> f64 {
        self.spans.iter().map(|span| span.end).fold(f64::NEG_INFINITY, f64::max)
    }

    fn overlaps(&self, other: &Self) -> bool {
        let meets = |a: &Range<f64>| other.spans.iter().any(|b| a.start < b.end && b.start < a.end);
        self.spans.iter().any(meets)
    }

    fn latest(&self) -> usize {
        self.members[self.members.len() - 1]
    }
}

/// Joins each of `lineages` to an earlier one whose last `key` is its first, if that `goes_on` in it.
fn join<Key: Ord>(
    mut lineages: Vec<Lineage>,
    key: impl Fn(usize) -> Option<Key>,
    goes_on: impl Fn(&Lineage, &Lineage) -> bool,
) -> Vec<Lineage> {
    lineages.sort_by(|one, other| one.end().total_cmp(&other.end()));
    let (mut joined, mut places) = (Vec::<Lineage>::new(), BTreeMap::<Key, Vec<usize>>::new());
    for lineage in lineages {
        let first_key = key(lineage.members[0]);
        let candidates = first_key.as_ref().and_then(|key| places.get(key));
        let earlier = candidates.into_iter().flatten().rev().copied().find(|&place| {
            key(joined[place].latest()) == first_key && goes_on(&joined[place], &lineage)
        });
        let place = earlier.unwrap_or(joined.len());
        if let Some(last_key) = key(lineage.latest()) {
            places.entry(last_key).or_default().push(place);
        }
        match joined.get_mut(place) {
            Some(earlier) => {
                earlier.members.extend(lineage.members);
                earlier.spans.extend(lineage.spans);
            }
            None => joined.push(lineage),
        }
    }
    joined
}

/// The indexes of each port's `series`, the latest last. Each series comes with the times, in
/// seconds, at which it had readings. Names go first, since a reboot may shuffle the indexes.
pub(crate) fn lineages(series: &[(PortId, Vec<Range<f64>>)]) -> Vec<Vec<usize>> {
    let alone =
        (0..series.len()).map(|at| Lineage { members: vec![at], spans: series[at].1.clone() });
    let id = |at: usize| &series[at].0;
    let by_name = join(
        alone.collect(),
        |at| Some((&id(at).device, id(at).name.as_ref()?)),
        |earlier, later| !earlier.overlaps(later),
    );
    let by_index = join(
        by_name,
        |at| Some((&id(at).device, id(at).index.as_ref()?)),
        |earlier, later| {
            !earlier.overlaps(later) && later.start() - earlier.end() <= MAX_RENAME_GAP
        },
    );
    let mut ports: Vec<Vec<usize>> = by_index.into_iter().map(|port| port.members).collect();
    ports.sort();
    ports
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each series has a name, an index, and the days on which it starts and ends.
    fn ports(series: &[(&str, u32, f64, f64)]) -> Vec<Vec<usize>> {
        let known = |&(name, index, start, end): &(&str, u32, f64, f64)| {
            let (name, index) = (Some(name.to_owned()), Some(index.to_string()));
            let span = start * 86_400.0..end * 86_400.0;
            (PortId { device: String::new(), name, index }, vec![span])
        };
        lineages(&series.iter().map(known).collect::<Vec<_>>())
    }

    #[test]
    fn a_port_goes_on_through_a_new_index_and_a_new_name() {
        let series = [("a", 1, 0.0, 9.0), ("a", 2, 12.0, 20.0), ("b", 2, 20.0, 30.0)];
        assert_eq!(ports(&series), [[0, 1, 2]]);
    }

    #[test]
    fn ports_that_swap_their_indexes_go_by_their_names() {
        let series =
            [("a", 1, 0.0, 9.0), ("b", 2, 0.0, 9.0), ("a", 2, 9.0, 20.0), ("b", 1, 9.0, 20.0)];
        assert_eq!(ports(&series), [[0, 2], [1, 3]]);
    }

    #[test]
    fn namesakes_side_by_side_and_an_index_that_is_used_again_are_other_ports() {
        let series = [("a", 1, 0.0, 9.0), ("a", 2, 5.0, 20.0), ("c", 1, 15.0, 20.0)];
        assert_eq!(ports(&series), [[0], [1], [2]]);
    }
}
