//! Files that come compressed, unpacked into a temporary folder.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use zip::ZipArchive;

use crate::error::{Error, Result};
use crate::store::source::guarded;

/// An archive unpacks to no more than this, so that a damaged one cannot fill the disk.
const MOST_BYTES: u64 = 16 << 30;

/// The most files of one import, in folders or in an archive.
pub(crate) const MOST_FILES: usize = 50_000;

/// A file to read, which may lie in an archive.
#[derive(Debug, Clone)]
pub(super) struct Located {
    pub path: PathBuf,
    /// What the user knows it as, such as `prices.zip/AAA.csv`.
    pub shown: PathBuf,
    /// Keeps an unpacked file on disk.
    _scratch: Option<Arc<TempDir>>,
}

impl Located {
    pub fn plain(path: &Path) -> Self {
        Self { path: path.to_owned(), shown: path.to_owned(), _scratch: None }
    }

    /// The name without `.csv` or `.csv.gz`.
    pub fn stem(&self) -> String {
        let is_gzip = self.shown.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        let name = if is_gzip { self.shown.with_extension("") } else { self.shown.clone() };
        name.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    fn open(&self) -> Result<File> {
        File::open(&self.path).map_err(|cause| Error::unreadable(&self.shown, cause))
    }

    pub fn gunzip(&self) -> Result<Self> {
        let (file, mut room) = (self.open()?, MOST_BYTES);
        guarded(&self.shown, || {
            let scratch = Arc::new(tempfile::tempdir()?);
            let path = unpack(flate2::read::MultiGzDecoder::new(file), &scratch, 0, &mut room)?;
            io::Result::Ok(Self { path, shown: self.shown.clone(), _scratch: Some(scratch) })
        })
    }

    /// The members of a zip file whose names are `wanted`; none if it is a workbook, which is a zip file too.
    pub fn unzip(&self, wanted: impl Fn(&Path) -> bool) -> Result<Option<Vec<Self>>> {
        let (file, mut room) = (self.open()?, MOST_BYTES);
        let mut archive = guarded(&self.shown, || ZipArchive::new(io::BufReader::new(file)))?;
        if archive.len() > MOST_FILES {
            let fault = format!("holds more than {MOST_FILES} files, which is the limit; join them into long tables");
            return Err(Error::file(&self.shown, fault));
        }
        guarded(&self.shown, || {
            if ["[Content_Types].xml", "xl/workbook.xml"].iter().any(|name| archive.index_for_name(name).is_some()) {
                return io::Result::Ok(None);
            }
            let (scratch, mut members) = (Arc::new(tempfile::tempdir()?), Vec::new());
            for number in 0..archive.len() {
                let member = archive.by_index(number)?;
                if let Some(name) = member.enclosed_name().filter(|name| member.is_file() && wanted(name)) {
                    let path = unpack(member, &scratch, number, &mut room)?;
                    members.push(Self { path, shown: self.shown.join(name), _scratch: Some(scratch.clone()) });
                }
            }
            Ok(Some(members))
        })
    }
}

/// A member is stored under its number, so its own name never reaches the file system.
fn unpack(content: impl Read, scratch: &TempDir, number: usize, room: &mut u64) -> io::Result<PathBuf> {
    let path = scratch.path().join(number.to_string());
    *room -= io::copy(&mut content.take(*room), &mut File::create(&path)?)?;
    if *room == 0 {
        return Err(io::Error::other(format!("it unpacks to more than {} GB", MOST_BYTES >> 30)));
    }
    Ok(path)
}
