//! The paper's MergeArrays, in linear time.

use std::hash::Hash;

use foldhash::HashMap;

/// Merges each of `sources` into `target`, in turn.
///
/// An item that the target lacks goes in after its predecessor in the source. What precedes the
/// first item that both have goes in before that item.
pub(super) fn merge_arrays<T: Copy + Eq + Hash>(sources: &[Vec<T>], target: &[T]) -> Vec<T> {
    let mut list = List { links: vec![Link { item: None, previous: 0, next: 0 }], at: HashMap::default() };
    target.iter().fold(0, |last, item| list.find_or_insert(*item, last));
    for source in sources {
        let common = source.iter().find_map(|item| list.at.get(item));
        let start = common.map_or(0, |link| list.links[*link].previous);
        source.iter().fold(start, |last, item| list.find_or_insert(*item, last));
    }
    let links = std::iter::successors(Some(&list.links[0]), |link| Some(&list.links[link.next]));
    links.skip(1).map_while(|link| link.item).collect()
}

/// A ring of links, whose first holds no item.
struct List<T> {
    links: Vec<Link<T>>,
    at: HashMap<T, usize>,
}

struct Link<T> {
    item: Option<T>,
    previous: usize,
    next: usize,
}

impl<T: Copy + Eq + Hash> List<T> {
    fn find_or_insert(&mut self, item: T, previous: usize) -> usize {
        *self.at.entry(item).or_insert_with(|| {
            let new = self.links.len();
            let next = std::mem::replace(&mut self.links[previous].next, new);
            self.links[next].previous = new;
            self.links.push(Link { item: Some(item), previous, next });
            new
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(source: &str, target: &str) -> String {
        merge_arrays(&[source.chars().collect()], &Vec::from_iter(target.chars())).into_iter().collect()
    }

    #[test]
    fn what_the_target_lacks_follows_its_predecessor() {
        assert_eq!(merged("ABCD", "AEBC"), "AEBCD");
        assert_eq!(merged("AXYB", "BA"), "BAXY");
    }

    #[test]
    fn leading_items_go_before_the_first_common_one() {
        assert_eq!(merged("XYB", "ABC"), "AXYBC");
        assert_eq!(merged("XY", "AB"), "XYAB");
    }
}
