//! Cells as a few bytes each, for rows that wait in memory or in a scratch file. It is no stored format.

use super::arrays::Cells;
use super::frame::Frame;
use crate::model::Date;

const EMPTY: u8 = 0;
const TEXT: u8 = 1;
const NUMBER: u8 = 2;
const DATE: u8 = 3;
const COUNT: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Item<'a> {
    Empty,
    Text(&'a str),
    Number(f64),
    Date(Date),
    Count(u64),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Packed(pub Vec<u8>);

impl Packed {
    /// Seven bits to a byte, of which the eighth says that more follow.
    fn push_size(&mut self, mut size: u64) {
        while size >= 0x80 {
            self.0.push(size as u8 | 0x80);
            size >>= 7;
        }
        self.0.push(size as u8);
    }

    pub fn push(&mut self, item: Item) {
        match item {
            Item::Empty => self.0.push(EMPTY),
            Item::Text(text) => {
                self.0.push(TEXT);
                self.push_size(text.len() as u64);
                self.0.extend(text.as_bytes());
            }
            Item::Number(number) => self.0.extend([NUMBER].into_iter().chain(number.to_le_bytes())),
            Item::Date(date) => self.0.extend([DATE].into_iter().chain(date.to_epoch_days().to_le_bytes())),
            Item::Count(count) => {
                self.0.push(COUNT);
                self.push_size(count);
            }
        }
    }

    /// Its cells alone. Whoever reads them knows the columns.
    pub fn push_frame(&mut self, frame: &Frame) {
        self.push(Item::Count(frame.rows() as u64));
        for (_, cells) in &frame.0 {
            for row in 0..frame.rows() {
                let item = match cells {
                    Cells::Text(cells) => cells[row].as_deref().map(Item::Text),
                    Cells::Numbers(cells) => (!cells[row].is_nan()).then(|| Item::Number(cells[row])),
                    Cells::Dates(cells) => cells[row].map(Item::Date),
                    Cells::Counts(cells) => cells[row].map(|count| Item::Count(count as u64)),
                };
                self.push(item.unwrap_or(Item::Empty));
            }
        }
    }
}

/// Reads what was packed. It ends early on bytes that were not.
pub(crate) struct Items<'a>(pub &'a [u8]);

impl Items<'_> {
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn size(&mut self) -> Option<u64> {
        let length = 1 + self.0.iter().position(|byte| *byte < 0x80)?;
        Some(self.0.split_off(..length)?.iter().rfold(0, |size, byte| size << 7 | u64::from(byte & 0x7f)))
    }

    pub fn next_count(&mut self) -> Option<usize> {
        if let Item::Count(count) = self.next()? { Some(count as usize) } else { None }
    }

    /// The next frame, which has the columns of this one without rows.
    pub fn next_frame(&mut self, empty: &Frame) -> Option<Frame> {
        let rows = self.next_count()?;
        let mut frame = empty.clone();
        for (_, cells) in &mut frame.0 {
            for _ in 0..rows {
                match (&mut *cells, self.next()?) {
                    (Cells::Text(cells), item) => {
                        cells.push(if let Item::Text(text) = item { Some(text.into()) } else { None })
                    }
                    (Cells::Numbers(cells), item) => {
                        cells.push(if let Item::Number(number) = item { number } else { f64::NAN })
                    }
                    (Cells::Dates(cells), item) => {
                        cells.push(if let Item::Date(date) = item { Some(date) } else { None })
                    }
                    (Cells::Counts(cells), item) => {
                        cells.push(if let Item::Count(count) = item { Some(count as i64) } else { None })
                    }
                }
            }
        }
        Some(frame)
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    fn next(&mut self) -> Option<Item<'a>> {
        match self.bytes()? {
            [EMPTY] => Some(Item::Empty),
            [TEXT] => {
                let length = self.size()? as usize;
                std::str::from_utf8(self.0.split_off(..length)?).ok().map(Item::Text)
            }
            [NUMBER] => self.bytes().map(f64::from_le_bytes).map(Item::Number),
            [DATE] => Date::from_epoch_days(i32::from_le_bytes(self.bytes()?)).map(Item::Date),
            [COUNT] => self.size().map(Item::Count),
            _ => None,
        }
    }
}
