//! Whether a body has any of the words of its subject.

/// Shorter words are in any text.
const MIN_WORD_BYTES: usize = 4;
const MIN_WORDS: usize = 2;
const MAX_WORDS: usize = 16;

/// A word is compared by its start, so that its other forms match too.
type Stem = [u8; MIN_WORD_BYTES];

#[derive(Default)]
pub(crate) struct Echo {
    stems: Vec<Stem>,
    state: State,
}

#[derive(Default, PartialEq)]
enum State {
    #[default]
    InSubject,
    Listening,
    /// A word has been found, or the subject has too few to look for.
    Done,
}

impl Echo {
    pub(crate) fn clear(&mut self) {
        self.stems.clear();
        self.state = State::InSubject;
    }

    pub(crate) fn begin_body(&mut self) {
        self.state = if self.stems.len() >= MIN_WORDS { State::Listening } else { State::Done };
    }

    #[inline]
    pub(crate) fn word(&mut self, word: &[u8]) {
        if self.state != State::Done {
            self.compare(word);
        }
    }

    fn compare(&mut self, word: &[u8]) {
        match word.first_chunk() {
            Some(stem) if self.state == State::InSubject && self.stems.len() < MAX_WORDS => self.stems.push(*stem),
            Some(stem) if self.state == State::Listening && self.stems.contains(stem) => self.state = State::Done,
            _ => {}
        }
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.state == State::Listening
    }
}
