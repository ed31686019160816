//! The results of accounts as they are done, so that the same command can resume and several shards can share a folder.
//!
//! Each process appends to a file of its own. A record is its length, its key, whether it failed, its bytes, and a hash of
//! all that, so one that a kill cut short is not read.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use sha2::{Digest, Sha256};

use crate::error::{Error, Result};

use crate::store::files;

const PREFIX: &str = "accounts-";

/// The hash of everything that is an account's own.
pub(super) type Key = [u8; 32];

#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    file: usize,
    start: u64,
    length: usize,
    pub has_failed: bool,
}

pub(super) struct Journal {
    folder: PathBuf,
    own: Mutex<Option<File>>,
    files: Vec<File>,
    places: HashMap<Key, Place>,
}

fn next_record(reader: &mut impl Read, bytes: &mut Vec<u8>) -> io::Result<bool> {
    let mut length = [0; 8];
    reader.read_exact(&mut length)?;
    bytes.clear();
    reader.take(u64::from_le_bytes(length)).read_to_end(bytes)?;
    let mut hash = Key::default();
    reader.read_exact(&mut hash)?;
    Ok(bytes.len() > hash.len() && Sha256::digest(&bytes)[..] == hash)
}

impl Journal {
    /// `fingerprint` is of all that the accounts have in common. The journals of any other are of no more use.
    pub fn open(out: &Path, fingerprint: &str) -> Result<Self> {
        let folder = out.join(".work").join(format!("{PREFIX}{fingerprint:.16}"));
        fs::create_dir_all(&folder).map_err(|cause| Error::unwritable(&folder, cause))?;
        let is_stale = |path: &PathBuf| {
            *path != folder && path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PREFIX))
        };
        files::list(&out.join(".work"))?.into_iter().filter(is_stale).for_each(|path| drop(fs::remove_dir_all(path)));
        let mut journal = Self { folder, own: Mutex::new(None), files: Vec::new(), places: HashMap::new() };
        journal.refresh()?;
        Ok(journal)
    }

    /// Finds the records that any process has written so far. A success counts over a failure.
    pub fn refresh(&mut self) -> Result<()> {
        self.files.clear();
        self.places.clear();
        for path in files::list(&self.folder)? {
            let mut reader = BufReader::new(File::open(&path).map_err(|cause| Error::unreadable(&path, cause))?);
            let (mut bytes, mut start) = (Vec::new(), 0);
            while next_record(&mut reader, &mut bytes).unwrap_or(false) {
                let Some((key, [has_failed, content @ ..])) = bytes.split_first_chunk::<32>() else { break };
                let before_it = (size_of::<u64>() + bytes.len() - content.len()) as u64;
                let place = Place {
                    file: self.files.len(),
                    start: start + before_it,
                    length: content.len(),
                    has_failed: *has_failed == 1,
                };
                if self.places.get(key).is_none_or(|known| known.has_failed) {
                    self.places.insert(*key, place);
                }
                start = place.start + (content.len() + key.len()) as u64;
            }
            self.files.push(reader.into_inner());
        }
        Ok(())
    }

    pub fn find(&self, key: &Key) -> Option<Place> {
        self.places.get(key).copied()
    }

    pub fn read(&self, place: Place) -> Result<Vec<u8>> {
        let mut file = &self.files[place.file];
        let mut bytes = vec![0; place.length];
        let read = file.seek(SeekFrom::Start(place.start)).and_then(|_| file.read_exact(&mut bytes));
        read.map(|()| bytes).map_err(|cause| Error::unreadable(&self.folder, cause))
    }

    pub fn append(&self, key: &Key, has_failed: bool, content: &[u8]) -> Result<()> {
        let bytes = [key, &[u8::from(has_failed)][..], content].concat();
        let record = [&(bytes.len() as u64).to_le_bytes()[..], &bytes, &Sha256::digest(&bytes)].concat();
        let write = |own: &mut Option<File>| -> io::Result<()> {
            let file = match own {
                Some(file) => file,
                // Its name sorts after those of earlier attempts.
                None => {
                    let prefix = format!("{:06}-", self.files.len());
                    own.insert(tempfile::Builder::new().prefix(&prefix).tempfile_in(&self.folder)?.keep()?.0)
                }
            };
            file.write_all(&record)
        };
        write(&mut self.own.lock().unwrap_or_else(PoisonError::into_inner))
            .map_err(|cause| Error::unwritable(&self.folder, cause))
    }
}
