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

    /// How many of a key's high bits decide its place.
    pub(crate) fn key_bits(self) -> u32 {
        if self.half_cells().is_power_of_two() { self.half_cells().ilog2() } else { u32::BITS }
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
        let number = (number % self.half_cells() as u64) as usize;
        let half = self.shard_cells() / 2;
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

    /// Starts to load these cells, without waiting for them. It takes a third off the time of a score.
    #[inline]
    pub(crate) fn prefetch(&self, places: impl Iterator<Item = usize>) {
        let all = self.all();
        #[cfg(target_arch = "x86_64")]
        for at in places {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            // SAFETY: every x86-64 processor has SSE, and a prefetch cannot fault, whatever its address.
            #[allow(unsafe_code)]
            unsafe {
                _mm_prefetch::<_MM_HINT_T1>(all.as_ptr().wrapping_add(at).cast());
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        std::hint::black_box(places.fold(0, |sum, at| sum ^ all[at]));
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

/// The cells that have changed since they were last published.
#[derive(Default)]
pub(crate) struct Changed {
    /// One bit for each cell.
    words: Vec<u64>,
    /// One bit for each word that is not 0, so that a small change is found quickly.
    summary: Vec<u64>,
}

impl Changed {
    pub(crate) fn none(geometry: Geometry) -> Self {
        let words = SHARDS * geometry.shard_cells() / 64;
        Self { words: vec![0; words], summary: vec![0; words / 64] }
    }

    pub(crate) fn mark(&mut self, cell: usize) {
        self.words[cell / 64] |= 1 << (cell % 64);
        self.summary[cell / 4096] |= 1 << (cell / 64 % 64);
    }

    /// Clears a shard's marks, and returns them counted from its start.
    pub(crate) fn take(&mut self, cells: Range<usize>) -> Vec<u32> {
        let words = &mut self.words[cells.start / 64..];
        let mut found = Vec::new();
        for word in set_bits(self.summary[cells.start / 4096..cells.end / 4096].iter_mut().map(std::mem::take)) {
            let mut bits = std::mem::take(&mut words[word]);
            while bits != 0 {
                found.push(word as u32 * 64 + bits.trailing_zeros());
                bits &= bits - 1;
            }
        }
        found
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
