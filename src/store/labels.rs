//! Text stored once and referred to by number.

use std::hash::BuildHasher;
use std::ops::Index;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// A list of texts in one allocation, since a table of one date has thousands and lives for a millisecond.
#[derive(Debug, Clone)]
pub(crate) struct Names {
    text: String,
    /// Where each name starts, and then where the last one ends.
    starts: Vec<usize>,
}

impl Names {
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|number| &self[number])
    }

    fn push(&mut self, name: &str) {
        self.text.push_str(name);
        self.starts.push(self.text.len());
    }
}

impl Index<usize> for Names {
    type Output = str;

    #[inline]
    fn index(&self, number: usize) -> &str {
        &self.text[self.starts[number]..self.starts[number + 1]]
    }
}

/// Number 0 is the empty text.
#[derive(Debug, Clone)]
pub(crate) struct Labels {
    pub names: Names,
    /// Each name's hash and number.
    numbers: HashTable<(u64, u32)>,
    hasher: RandomState,
    last: u32,
}

/// Room for an index's members and their names, so that the usual table never grows.
const USUAL_LABELS: usize = 1200;

impl Default for Labels {
    fn default() -> Self {
        let names = Names { text: String::new(), starts: vec![0] };
        let numbers = HashTable::with_capacity(USUAL_LABELS);
        let mut labels = Self { names, numbers, hasher: RandomState::default(), last: 0 };
        labels.find_or_add("");
        labels
    }
}

impl Labels {
    /// The number of a name, which is added if it is new.
    #[inline]
    pub fn number(&mut self, name: &str) -> u32 {
        // Sorted tables repeat a label, or go on to the next.
        let next = self.last as usize + 1;
        if next < self.names.len() && self.names[next] == *name {
            self.last += 1;
        } else if self.names[self.last as usize] != *name {
            self.last = self.find_or_add(name);
        }
        self.last
    }

    fn find(&self, hash: u64, name: &str) -> Option<u32> {
        let entry = self.numbers.find(hash, |&(_, number)| self.names[number as usize] == *name);
        entry.map(|&(_, number)| number)
    }

    fn find_or_add(&mut self, name: &str) -> u32 {
        let hash = self.hasher.hash_one(name);
        self.find(hash, name).unwrap_or_else(|| {
            let number = self.names.len() as u32;
            self.names.push(name);
            self.numbers.insert_unique(hash, (hash, number), |&(hash, _)| hash);
            number
        })
    }

    /// For each label's number, its place among `names`.
    pub fn places(&self, names: &[String]) -> Vec<Option<usize>> {
        let mut places = vec![None; self.names.len()];
        for (place, name) in names.iter().enumerate() {
            if let Some(number) = self.find(self.hasher.hash_one(name.as_str()), name) {
                places[number as usize] = Some(place);
            }
        }
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_keeps_the_number_of_its_first_appearance() {
        let mut labels = Labels::default();
        let numbers = ["b", "ä", "", "b", "bä", "ä", "ä"].map(|name| labels.number(name));
        assert_eq!(numbers, [1, 2, 0, 1, 3, 2, 2]);
        assert_eq!(Vec::from_iter(labels.names.iter()), ["", "b", "ä", "bä"]);
        assert_eq!(labels.places(&["bä".into(), "c".into(), "b".into()]), [None, Some(2), None, Some(0)]);
    }
}
