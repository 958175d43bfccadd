//! The standard security handler (ISO 32000-2, 7.6), for files that open without asking for a password.

use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockDecryptMut, BlockEncryptMut, KeyIvInit};
use aes::{Aes128, Aes256};
use md5::Md5;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::objects::Objects;
use super::value::Value;

/// What the standard fills a password up with. The empty password is all of it.
const PADDING: &[u8; 32] = b"\x28\xbf\x4e\x5e\x4e\x75\x8a\x41\x64\x00\x4e\x56\xff\xfa\x01\x08\
                             \x2e\x2e\x00\xb6\xd0\x68\x3e\x80\x2f\x0c\xa9\xfe\x64\x53\x69\x7a";
const BLOCK_BYTES: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Identity,
    Rc4,
    Aes128,
    Aes256,
}

pub(super) struct Cipher {
    key: Vec<u8>,
    texts: Method,
    streams: Method,
}

impl Cipher {
    /// None if the file needs a password. `id` is the first half of its identifier.
    pub(super) fn for_empty_password(settings: &Value, id: &[u8], objects: &Objects) -> Option<Self> {
        let get = |key| objects.get(settings, key);
        let version = get("V").count().unwrap_or(0);
        let method = |key| {
            let filter = objects.get(get("CF"), &String::from_utf8_lossy(get(key).name()));
            match filter.get("CFM").name() {
                _ if version < 4 => Method::Rc4,
                b"V2" => Method::Rc4,
                b"AESV2" => Method::Aes128,
                b"AESV3" => Method::Aes256,
                _ => Method::Identity,
            }
        };
        let revision = get("R").count()?;
        let user = get("U").text()?;
        let key = if revision >= 5 {
            strong_key(revision, user, get("UE").text()?)?
        } else {
            let key_bytes = match version {
                2 | 3 => get("Length").count().map_or(5, |bits| (bits / 8).clamp(5, 16)),
                4 => 16,
                _ => 5,
            };
            let has_plain_metadata = revision == 4 && matches!(get("EncryptMetadata"), Value::False);
            let ending = [id, if has_plain_metadata { &[0xff; 4] } else { &[] }].concat();
            let key = |permissions: u32| {
                let seed = [PADDING, get("O").text()?.get(..32)?, &permissions.to_le_bytes(), &ending].concat();
                Some(weak_key(revision, &seed, key_bytes)).filter(|key| opens(revision, key, id, user))
            };
            permissions(get("P").number()?).find_map(key)?
        };
        Some(Self { key, texts: method("StrF"), streams: method("StmF") })
    }

    pub(super) fn decrypt_text(&self, number: u32, generation: u16, bytes: &[u8]) -> Vec<u8> {
        self.decrypt(self.texts, number, generation, bytes)
    }

    pub(super) fn decrypt_stream(&self, number: u32, generation: u16, bytes: &[u8]) -> Vec<u8> {
        self.decrypt(self.streams, number, generation, bytes)
    }

    fn decrypt(&self, method: Method, number: u32, generation: u16, bytes: &[u8]) -> Vec<u8> {
        let object_key = |salt: &[u8]| {
            let digest = Md5::digest([&self.key, &number.to_le_bytes()[..3], &generation.to_le_bytes(), salt].concat());
            digest[..(self.key.len() + 5).min(16)].to_vec()
        };
        let unpadded = |key: &[u8]| {
            let (iv, blocks) = bytes.split_at_checked(BLOCK_BYTES)?;
            let mut plain = aes_decrypt(key, iv, blocks)?;
            plain.truncate(plain.len().saturating_sub(usize::from(*plain.last()?).min(BLOCK_BYTES)));
            Some(plain)
        };
        match method {
            Method::Identity => bytes.to_vec(),
            Method::Rc4 => rc4(&object_key(b""), bytes),
            Method::Aes128 => unpadded(&object_key(b"sAlT")).unwrap_or_default(),
            Method::Aes256 => unpadded(&self.key).unwrap_or_default(),
        }
    }
}

/// What the permissions can have been. Numbers are parsed to 24 bits, and some writers give all 32 without a sign.
fn permissions(parsed: f32) -> impl Iterator<Item = u32> {
    let lost = if parsed.abs() < 16_777_216.0 { 0 } else { 128 };
    (-lost..=lost).map(move |step| (parsed as i64).wrapping_add(step) as u32)
}

/// Algorithm 2.
fn weak_key(revision: usize, seed: &[u8], key_bytes: usize) -> Vec<u8> {
    let rounds = if revision >= 3 { 50 } else { 0 };
    (0..rounds).fold(Md5::digest(seed), |digest, _| Md5::digest(&digest[..key_bytes]))[..key_bytes].to_vec()
}

/// Algorithm 6.
fn opens(revision: usize, key: &[u8], id: &[u8], user: &[u8]) -> bool {
    let round = |bytes: Vec<u8>, round: u8| rc4(&key.iter().map(|byte| byte ^ round).collect::<Vec<_>>(), &bytes);
    user.starts_with(&match revision {
        ..=2 => rc4(key, PADDING),
        _ => (0..20).fold(Md5::digest([PADDING, id].concat()).to_vec(), round),
    })
}

/// Algorithm 2.A.
fn strong_key(revision: usize, user: &[u8], wrapped_key: &[u8]) -> Option<Vec<u8>> {
    let hash = |salt: &[u8]| if revision == 5 { Some(Sha256::digest(salt).to_vec()) } else { hardened_hash(salt) };
    (hash(user.get(32..40)?)? == user[..32]).then_some(())?;
    aes_decrypt(&hash(user.get(40..48)?)?, &[0; BLOCK_BYTES], wrapped_key.get(..32)?)
}

/// Algorithm 2.B.
fn hardened_hash(salt: &[u8]) -> Option<Vec<u8>> {
    let mut hash = Sha256::digest(salt).to_vec();
    for round in 1usize.. {
        let mut blocks = hash.repeat(64);
        let length = blocks.len();
        let encryptor = cbc::Encryptor::<Aes128>::new_from_slices(&hash[..16], &hash[16..32]).ok()?;
        encryptor.encrypt_padded_mut::<NoPadding>(&mut blocks, length).ok()?;
        hash = match blocks[..16].iter().map(|byte| usize::from(*byte)).sum::<usize>() % 3 {
            0 => Sha256::digest(&blocks).to_vec(),
            1 => Sha384::digest(&blocks).to_vec(),
            _ => Sha512::digest(&blocks).to_vec(),
        };
        if round >= 64 && usize::from(blocks[length - 1]) + 32 <= round {
            break;
        }
    }
    Some(hash[..32].to_vec())
}

fn aes_decrypt(key: &[u8], iv: &[u8], blocks: &[u8]) -> Option<Vec<u8>> {
    let mut plain = blocks[..blocks.len() / BLOCK_BYTES * BLOCK_BYTES].to_vec();
    match key.len() {
        32 => {
            cbc::Decryptor::<Aes256>::new_from_slices(key, iv).ok()?.decrypt_padded_mut::<NoPadding>(&mut plain).ok()?
        }
        _ => {
            cbc::Decryptor::<Aes128>::new_from_slices(key, iv).ok()?.decrypt_padded_mut::<NoPadding>(&mut plain).ok()?
        }
    };
    Some(plain)
}

fn rc4(key: &[u8], bytes: &[u8]) -> Vec<u8> {
    let mut state: [u8; 256] = std::array::from_fn(|index| index as u8);
    let mut j = 0u8;
    for (i, byte) in key.iter().cycle().take(256).enumerate() {
        j = j.wrapping_add(state[i]).wrapping_add(*byte);
        state.swap(i, j.into());
    }
    j = 0;
    let mut key_byte = |count: usize| {
        let i = (count + 1) % 256;
        j = j.wrapping_add(state[i]);
        state.swap(i, j.into());
        state[usize::from(state[i].wrapping_add(state[usize::from(j)]))]
    };
    bytes.iter().enumerate().map(|(count, byte)| byte ^ key_byte(count)).collect()
}
