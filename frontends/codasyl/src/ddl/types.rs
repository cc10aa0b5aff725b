//! Parsing the type of an item.

use crate::Result;
use crate::item::ItemType;
use crate::syntax::{Kind, Parser};

const MAX_CHARS: i64 = 65_535;
const MAX_DIGITS: i64 = 38;

const INTEGER_BITS: &[(&str, u32)] =
    &[("BYTE", 8), ("WORD", 16), ("LONGWORD", 32), ("QUADWORD", 64), ("OCTAWORD", 128)];
const PLAIN: &[(&str, ItemType)] = &[
    ("FLOATING", ItemType::Real),
    ("F_FLOATING", ItemType::Real),
    ("D_FLOATING", ItemType::Double),
    ("G_FLOATING", ItemType::Double),
    ("H_FLOATING", ItemType::Double),
    ("DATE", ItemType::Date),
];

impl Parser<'_> {
    pub(super) fn item_type(&mut self) -> Result<ItemType> {
        if let Some(ty) = self.pick(PLAIN) {
            return Ok(ty);
        } else if self.eat("CHARACTER") {
            return Ok(ItemType::Text { chars: self.integer("a length", 1..=MAX_CHARS)? as usize });
        }
        let sign = self.pick(&[("SIGNED", true), ("UNSIGNED", false)]);
        let is_signed = sign != Some(false);
        let (below, above) = if let Some(bits) = self.pick(INTEGER_BITS) {
            let above = u128::MAX >> (128 - bits + u32::from(is_signed));
            (if is_signed { above + 1 } else { 0 }, above)
        } else {
            self.decimal_words(sign.is_some())?;
            let above = 10u128.pow(self.integer("a count of digits", 1..=MAX_DIGITS)? as u32) - 1;
            (if is_signed { above } else { 0 }, above)
        };
        let has_scale = self.clause("SCALE") || self.peek().kind == Kind::Number;
        let scale = if has_scale { self.integer("a scale", -MAX_DIGITS..=MAX_DIGITS)? } else { 0 };
        Ok(ItemType::Exact { below, above, scale: scale as i32 })
    }

    /// They differ only in how a program lays out digits and sign, so all are stored alike.
    fn decimal_words(&mut self, has_sign: bool) -> Result<()> {
        if has_sign {
            let expected = "BYTE, WORD, LONGWORD, QUADWORD, OCTAWORD or NUMERIC";
            return if self.eat("NUMERIC") { Ok(()) } else { Err(self.expected(expected)) };
        } else if self.eat("PACKED") {
            return self.expect("DECIMAL");
        } else if self.eat("LEFT") || self.eat("RIGHT") {
            self.choose(&[("SEPARATE", ()), ("OVERPUNCHED", ())])?;
        } else if !self.eat("ZONED") {
            return Err(self.expected(
                "a type, such as CHARACTER 20, SIGNED LONGWORD, PACKED DECIMAL 9 -2, FLOATING or DATE",
            ));
        }
        self.expect("NUMERIC")
    }
}
