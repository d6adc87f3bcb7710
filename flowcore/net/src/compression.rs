//! Undoes a body's `Content-Encoding`.

use std::io::Read;

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use ureq::http::{HeaderMap, header};

/// Decompresses a body as its headers say. Gives `None` as soon as it grows past `limit` bytes.
pub fn decompress(
    headers: &HeaderMap,
    mut body: Vec<u8>,
    limit: usize,
) -> Result<Option<Vec<u8>>, String> {
    let lines = headers.get_all(header::CONTENT_ENCODING).iter();
    let codings = Vec::from_iter(lines.map(|line| String::from_utf8_lossy(line.as_bytes())));
    for coding in codings.join(",").to_ascii_lowercase().rsplit(',').map(str::trim) {
        let decoder: Box<dyn Read + '_> = match coding {
            // The answer to a HEAD names the coding of a body that it does not have.
            _ if body.is_empty() => break,
            "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(&body[..])),
            "deflate" if has_zlib_header(&body) => Box::new(ZlibDecoder::new(&body[..])),
            "deflate" => Box::new(DeflateDecoder::new(&body[..])),
            "br" | "zstd" | "compress" | "x-compress" => {
                return Err(format!(
                    "is compressed as {coding}, and only gzip and deflate are read"
                ));
            }
            // Servers also put words here that name no compression, such as `none` and `utf-8`.
            _ => continue,
        };
        let mut plain = Vec::new();
        let read = decoder.take(limit as u64 + 1).read_to_end(&mut plain);
        read.map_err(|cause| format!("is not valid {coding} data: {cause}"))?;
        if plain.len() > limit {
            return Ok(None);
        }
        body = plain;
    }
    Ok(Some(body))
}

/// Whether `deflate` data has the wrapper that the standard asks for and some servers leave out.
fn has_zlib_header(data: &[u8]) -> bool {
    matches!(*data, [a, b, ..] if a & 0x0F == 8 && u16::from_be_bytes([a, b]).is_multiple_of(31))
}
