//! Text files in the encodings that people's tools save.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Result, bail};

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
