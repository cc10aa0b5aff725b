//! Writing a statement as people do. It may then mean something else, but it does so to both sides.

use super::expressions::Generator;

const GAPS: [&str; 7] = ["  ", "\n", "\t", "\r\n  ", "/**/", " /* a /* 'b */ */ ", " -- it's;\n"];

impl Generator {
    /// Changes the case and the spacing of what is not in quotes.
    pub fn respell(&mut self, sql: &str) -> String {
        let tight = self.pick(&[0, 0, 30, 100]);
        let loose = self.pick(&[0, 0, 0, 10]);
        let upper = self.pick(&[None, None, Some(0), Some(100), Some(50)]);
        let is_word = |own: char| own.is_alphanumeric() || "_$'\"".contains(own);
        let mut written = String::new();
        let mut quote = None;
        for (place, own) in sql.char_indices() {
            let rest = &sql[place..];
            match own {
                _ if quote.is_some() => quote = quote.filter(|quote| *quote != own),
                '\'' | '"' => quote = Some(own),
                ' ' if written.ends_with(' ') => continue,
                ' ' => {
                    let is_needed = written.ends_with(is_word) && rest[1..].starts_with(is_word);
                    if !is_needed && !rest.starts_with("  ") && self.chance(tight) {
                        continue;
                    } else if self.chance(loose) {
                        written += self.pick(&GAPS);
                        continue;
                    }
                }
                '(' | ')' | ',' | '.'
                    if !written.ends_with(char::is_numeric) && self.chance(loose) =>
                {
                    written.push(' ');
                }
                // The two tags of a dollar quote must match.
                _ if let Some(percent) = upper.filter(|_| !rest.starts_with("q$")) => {
                    let is_upper = self.chance(percent);
                    written.push(if is_upper {
                        own.to_ascii_uppercase()
                    } else {
                        own.to_ascii_lowercase()
                    });
                    continue;
                }
                _ => {}
            }
            written.push(own);
        }
        written
    }
}
