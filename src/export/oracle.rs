//! Requests as libCacheSim's oracleGeneral: u32 seconds, u64 id, u32 size, i64 next access, little-endian.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Columns, Number, Requests, Text};

use super::{Mask, Totals};

const RECORD_BYTES: usize = 24;
const BLOCK_RECORDS: u64 = 1 << 15;
const NEVER_AGAIN: i64 = -1;

/// Fills an empty `file` that is open for reading too.
pub(super) fn write(requests: &Requests, mask: Option<&Mask>, file: &File) -> anyhow::Result<Totals> {
    let columns = Columns::of(&[Number::UrlHash, Number::Flags, Number::Size], &[Text::Range]);
    let (mut out, mut totals) = (BufWriter::with_capacity(1 << 16, file), Totals::default());
    requests.scan(columns, |batch, rows| {
        for row in rows {
            match (u32::try_from(batch.start_us(row) / SECOND_US), u32::try_from(batch.size(row).unwrap_or(0))) {
                _ if !batch.flags(row).outcome().asks_for_document() => totals.no_document += 1,
                (_, Ok(0)) => totals.no_size += 1,
                (_, Err(_)) => totals.too_large += 1,
                (Err(_), _) => totals.too_late += 1,
                (Ok(time_s), Ok(size_bytes)) => {
                    let id = batch.document_hash(row);
                    out.write_all(&time_s.to_le_bytes())?;
                    out.write_all(&mask.map_or(id, |mask| mask.id(id)).to_le_bytes())?;
                    out.write_all(&size_bytes.to_le_bytes())?;
                    out.write_all(&NEVER_AGAIN.to_le_bytes())?;
                    totals.exported += 1;
                }
            }
        }
        anyhow::Ok(())
    })?;
    out.flush()?;
    fill_next_accesses(file, totals.exported)?;
    Ok(totals)
}

/// Goes through the file backwards, so that only one position for each document is held.
fn fill_next_accesses(file: &File, records: u64) -> std::io::Result<()> {
    let mut next_access = foldhash::HashMap::<[u8; 8], i64>::default();
    let (mut block, mut end) = (Vec::new(), records);
    while end > 0 {
        let first = end.saturating_sub(BLOCK_RECORDS);
        let offset_bytes = first * RECORD_BYTES as u64;
        block.resize((end - first) as usize, [0; RECORD_BYTES]);
        file.read_exact_at(block.as_flattened_mut(), offset_bytes)?;
        for (index, record) in block.iter_mut().enumerate().rev() {
            let (id, position) = (std::array::from_fn(|byte| record[4 + byte]), first as i64 + index as i64 + 1);
            record[16..].copy_from_slice(&next_access.insert(id, position).unwrap_or(NEVER_AGAIN).to_le_bytes());
        }
        file.write_all_at(block.as_flattened(), offset_bytes)?;
        end = first;
    }
    Ok(())
}
