//! The model's memory, and where in it a hash belongs.

use std::ops::Range;

use bytesize::ByteSize;
use memmap2::MmapMut;
use serde::{Deserialize, Serialize};
use siftline_records::Topic;

use crate::Error;

pub(crate) const SHARDS: usize = Topic::MODEL_SHARDS as usize;
/// A page is the unit of a snapshot.
pub(crate) const PAGE_CELLS: usize = 1 << 15;
/// One cache line.
pub(crate) const BUCKET_CELLS: usize = 8;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Geometry {
    pages_per_shard: u32,
}

impl Geometry {
    pub(crate) const MIN_BYTES: u64 = (SHARDS * PAGE_CELLS * 8) as u64;
    pub(crate) const MAX_BYTES: u64 = 16 << 30;

    /// The largest that fits.
    pub(crate) fn within(size: ByteSize) -> Self {
        Self { pages_per_shard: (size.0.clamp(Self::MIN_BYTES, Self::MAX_BYTES) / Self::MIN_BYTES) as u32 }
    }

    pub(crate) fn bytes(self) -> u64 {
        u64::from(self.pages_per_shard) * Self::MIN_BYTES
    }

    pub(crate) fn pages_per_shard(self) -> usize {
        self.pages_per_shard as usize
    }

    pub(crate) fn shard_cells(self) -> usize {
        self.pages_per_shard() * PAGE_CELLS
    }

    pub(crate) fn shard(self, shard: usize) -> Range<usize> {
        shard * self.shard_cells()..(shard + 1) * self.shard_cells()
    }

    /// How many cells hold counts, and how many hold weights. A shard has its counts first.
    pub(crate) fn half_cells(self) -> usize {
        SHARDS * self.shard_cells() / 2
    }

    /// The first cell of a token's bucket of counts. The top 4 bits choose the shard, and the next the place in it.
    #[inline]
    pub(crate) fn bucket(self, token: u64) -> usize {
        self.place((token >> 32) as u32) / BUCKET_CELLS * BUCKET_CELLS
    }

    /// The cell of a feature's weight.
    #[inline]
    pub(crate) fn weight(self, key: u32) -> usize {
        self.place(key) + self.shard_cells() / 2
    }

    /// The cell of the `number`th weight, going round.
    pub(crate) fn nth_weight(self, number: u64) -> usize {
        let (number, half) = ((number % self.half_cells() as u64) as usize, self.shard_cells() / 2);
        number + (number / half + 1) * half
    }

    #[inline]
    fn place(self, key: u32) -> usize {
        ((u64::from(key) * self.half_cells() as u64) >> 32) as usize + (key >> 28) as usize * (self.shard_cells() / 2)
    }
}

#[derive(Default)]
pub(crate) struct Cells {
    memory: Option<MmapMut>,
    pub(crate) geometry: Geometry,
}

impl Cells {
    pub(crate) fn zeroed(geometry: Geometry) -> Result<Self, Error> {
        let size = geometry.bytes();
        let memory = MmapMut::map_anon(size as usize).map_err(|cause| Error::Memory(ByteSize(size), cause))?;
        // Look-ups are random, so with small pages nearly each one would also miss the TLB.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(Self { memory: Some(memory), geometry })
    }

    pub(crate) fn all(&self) -> &[u64] {
        self.memory.as_deref().map_or(&[], bytemuck::cast_slice)
    }

    pub(crate) fn all_mut(&mut self) -> &mut [u64] {
        self.memory.as_deref_mut().map_or(&mut [], bytemuck::cast_slice_mut)
    }
}

#[inline]
pub(crate) fn pack([low, high]: [f32; 2]) -> u64 {
    u64::from(low.to_bits()) | u64::from(high.to_bits()) << 32
}

#[inline]
pub(crate) fn unpack(cell: u64) -> [f32; 2] {
    [f32::from_bits(cell as u32), f32::from_bits((cell >> 32) as u32)]
}

/// One bit for each cell that has changed since it was last published.
#[derive(Default)]
pub(crate) struct Changed(Vec<u64>);

impl Changed {
    pub(crate) fn none(geometry: Geometry) -> Self {
        Self(vec![0; SHARDS * geometry.shard_cells() / 64])
    }

    pub(crate) fn mark(&mut self, cell: usize) {
        self.0[cell / 64] |= 1 << (cell % 64);
    }

    pub(crate) fn count(&self, cells: Range<usize>) -> usize {
        self.0[cells.start / 64..cells.end / 64].iter().map(|word| word.count_ones() as usize).sum()
    }

    pub(crate) fn clear(&mut self, cells: Range<usize>) {
        self.0[cells.start / 64..cells.end / 64].fill(0);
    }

    /// Counted from the start of the range.
    pub(crate) fn within(&self, cells: Range<usize>) -> impl Iterator<Item = usize> {
        set_bits(self.0[cells.start / 64..cells.end / 64].iter().copied())
    }
}

pub(crate) fn set_bits(words: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    words.enumerate().flat_map(|(index, mut word)| {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
            word &= word - 1;
            Some(index * 64 + bit)
        })
    })
}
