//! Runs independent pieces of work, and gives their results in order.

use rayon::prelude::*;

/// Whether work is shared among the threads of the current rayon pool. That never changes a result.
#[derive(Debug, Clone, Copy)]
pub(super) struct Workers {
    is_parallel: bool,
}

impl Workers {
    pub const ALONE: Self = Self { is_parallel: false };

    pub fn new(is_wanted: bool) -> Self {
        Self { is_parallel: is_wanted && rayon::current_num_threads() > 1 }
    }

    pub fn map<T: Send, R: Send>(self, items: Vec<T>, work: impl Fn(T) -> R + Send + Sync) -> Vec<R> {
        match self.is_parallel && items.len() > 1 {
            true => items.into_par_iter().with_max_len(1).map(work).collect(),
            false => items.into_iter().map(work).collect(),
        }
    }

    pub fn join<A: Send, B: Send>(self, first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
        if self.is_parallel { rayon::join(first, second) } else { (first(), second()) }
    }
}
