//! A set of assets with constant-time insertion, removal and uniform draws, and no allocation after it is made.

const ABSENT: u32 = u32::MAX;

#[derive(Debug, Clone)]
pub(super) struct Pool {
    /// The first `len` are the members.
    members: Vec<u32>,
    len: usize,
    places: Vec<u32>,
}

impl Pool {
    pub fn new(assets: usize) -> Self {
        Self { members: vec![0; assets], len: 0, places: vec![ABSENT; assets] }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn get(&self, place: usize) -> usize {
        self.members[place] as usize
    }

    /// Makes `asset` a member or not.
    #[inline(always)]
    pub fn set(&mut self, asset: usize, member: bool) {
        let place = self.places[asset];
        if member && place == ABSENT {
            self.places[asset] = self.len as u32;
            self.members[self.len] = asset as u32;
            self.len += 1;
        } else if !member && place != ABSENT {
            self.len -= 1;
            let last = self.members[self.len];
            self.members[place as usize] = last;
            self.places[last as usize] = place;
            self.places[asset] = ABSENT;
        }
    }
}
