//! Text files in the encodings that people's tools save.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[cfg(feature = "import")]
use unicode_normalization::UnicodeNormalization;

use crate::error::{Error, Result, bail};

/// Scripts, mandates and experiment files are read whole.
const LARGEST_FILE: u64 = 16 << 20;

/// The encoding that a byte-order mark, or the zero bytes of UTF-16, give away.
pub(crate) fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    let head = &start[..start.len().min(512)];
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match Encoding::for_bom(start) {
        Some((encoding, _)) => Some(encoding),
        None if 4 * zeros(1) > head.len() && 8 * zeros(0) < zeros(1) => Some(UTF_16LE),
        None if 4 * zeros(0) > head.len() && 8 * zeros(1) < zeros(0) => Some(UTF_16BE),
        None => None,
    }
}

/// UTF-8, UTF-16 or, failing those, Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Result<String> {
    let plain = if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    let (text, _, damaged) = marked_encoding(bytes).unwrap_or(plain).decode(bytes);
    if damaged || text.contains('\0') {
        bail!("this is not text in UTF-8, UTF-16 or a Windows code page; save it again as UTF-8");
    }
    Ok(text.into_owned())
}

/// Reads a small text file in any encoding, with `\n` for every line end.
pub(crate) fn read(path: &Path) -> Result<String> {
    let details = path.metadata().map_err(|cause| Error::unreadable(path, cause))?;
    if !details.is_file() || details.len() > LARGEST_FILE {
        return Err(Error::file(path, "is not a text file of at most 16 MB; check the path"));
    }
    let bytes = std::fs::read(path).map_err(|cause| Error::unreadable(path, cause))?;
    Ok(decode(&bytes).map_err(|error| Error::file(path, error))?.replace("\r\n", "\n").replace('\r', "\n"))
}

/// One spelling for text that looks the same: accents composed, and no-break spaces plain.
#[cfg(feature = "import")]
pub(crate) fn composed(text: &str) -> String {
    text.nfc().map(|c| if c == '\u{a0}' { ' ' } else { c }).collect()
}

/// What is left of a label without its case, width, spacing and punctuation.
#[cfg(feature = "import")]
pub(crate) fn skeleton(label: &str) -> String {
    label.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
