//! Looks for many short rows of [links](Link) at once, by the Shift-And method.
//!
//! A chain's state is one byte, with a bit for each link that the text has just reached. So vector instructions move
//! sixteen chains on together, and no text makes that slower.

use super::outline::Link;

pub(super) const MAX_LINKS: usize = u8::BITS as usize;
/// The states of so many chains stay in registers.
const WIDTH: usize = 32;

/// For one byte of text, and each chain: the links that it starts, and those that it goes on with.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Moves {
    first: [u8; WIDTH],
    more: [u8; WIDTH],
}

struct Block {
    moves: Box<[Moves; 256]>,
    last_links: [u8; WIDTH],
}

#[derive(Default)]
pub(super) struct Chains {
    blocks: Vec<Block>,
    count: usize,
}

impl Block {
    /// For each chain, the links that the text reaches.
    fn reached(&self, text: &[u8]) -> [u8; WIDTH] {
        let mut states = [0u8; WIDTH];
        let mut reached = [0; WIDTH];
        for byte in text {
            let Moves { first, more } = &self.moves[usize::from(*byte)];
            for chain in 0..WIDTH {
                states[chain] = (states[chain] << 1 | 1) & first[chain] | states[chain] & more[chain];
                reached[chain] |= states[chain];
            }
        }
        reached
    }
}

impl Chains {
    /// It must have from 1 to [`MAX_LINKS`].
    pub(super) fn push(&mut self, links: &[Link]) {
        let chain = self.count % WIDTH;
        if chain == 0 {
            let moves = Box::new([Moves { first: [0; WIDTH], more: [0; WIDTH] }; 256]);
            self.blocks.push(Block { moves, last_links: [0; WIDTH] });
        }
        let block = &mut self.blocks[self.count / WIDTH];
        for (place, link) in links.iter().enumerate() {
            link.first.iter().for_each(|byte| block.moves[usize::from(byte)].first[chain] |= 1 << place);
            link.more.iter().for_each(|byte| block.moves[usize::from(byte)].more[chain] |= 1 << place);
        }
        block.last_links[chain] = 1 << (links.len() - 1);
        self.count += 1;
    }

    /// Gives `found` the number of each chain that the text has.
    pub(super) fn search(&self, text: &[u8], mut found: impl FnMut(usize)) {
        for (number, block) in self.blocks.iter().enumerate() {
            let reached = block.reached(text);
            let ended: [u8; WIDTH] = std::array::from_fn(|chain| reached[chain] & block.last_links[chain]);
            if ended != [0; WIDTH] {
                (0..WIDTH).filter(|chain| ended[*chain] != 0).for_each(|chain| found(number * WIDTH + chain));
            }
        }
    }
}
