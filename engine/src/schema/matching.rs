//! Which fields may fill a column whose name they do not have exactly.

/// A name without its case, spaces and punctuation. A field fills only a column that has the same.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// What changes the meaning of a name, as in `-1`, `C++` or `<18`.
fn signs(name: &str) -> impl Iterator<Item = char> {
    let ends = [name.trim().starts_with('-'), name.trim().ends_with('-')];
    name.chars().filter(|c| "+±−<>≤≥=".contains(*c)).chain(ends.into_iter().filter(|is| *is).map(|_| '-'))
}

/// Units and the like, as in `price ($)`.
fn symbols(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| !(c.is_alphanumeric() || c.is_whitespace() || "_-./\\,:;'\"()[]{}?".contains(*c)))
}

fn numbers(name: &str) -> Vec<&str> {
    name.split(|c: char| !c.is_numeric()).filter(|number| !number.is_empty()).collect()
}

/// A column's name may leave out the field's symbols and what parts its numbers. What it does have must be the same.
pub fn fits(column: &str, field: &str) -> bool {
    let (ours, theirs) = (numbers(column), numbers(field));
    match fold(column) {
        folded if folded.is_empty() => column.trim() == field.trim(),
        folded => {
            folded == fold(field)
                && signs(column).eq(signs(field))
                && (symbols(column).next().is_none() || symbols(column).eq(symbols(field)))
                && (ours == theirs || ours.len() < theirs.len())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::fits;

    #[test]
    fn punctuation_counts_where_it_has_a_meaning() {
        for (column, field) in
            [("country_region", "Country/Region"), ("price", "Price ($)"), ("pm25", "PM2.5"), ("%", " %")]
        {
            assert!(fits(column, field), "{column} {field}");
        }
        for (column, field) in
            [("+1", "-1"), ("1", "-1"), ("c", "C++"), ("price $", "price €"), ("a_1_23", "a_12_3"), ("%", "#")]
        {
            assert!(!fits(column, field), "{column} {field}");
        }
    }
}
