//! Outside text in messages.

/// The first `max_chars` characters, and an ellipsis if there were more.
pub fn clipped(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters() {
        assert_eq!(clipped("Zoë", 3), "Zoë");
        assert_eq!(clipped("Zoës", 3), "Zoë…");
    }
}
