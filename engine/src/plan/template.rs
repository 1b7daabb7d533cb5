//! Text with `{column}` and `${VARIABLE}` in it, as URLs and headers have.

#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Text(String),
    Column(String),
    Variable(String),
}

#[derive(Clone, Debug)]
pub struct Template(pub Vec<Piece>);

impl Template {
    /// Where `columns` is false, a brace without a dollar sign is just text.
    pub fn parse(mut text: &str, columns: bool) -> Result<Self, String> {
        let mut pieces = Vec::new();
        while let Some((before, rest)) = text.split_once(if columns { "{" } else { "${" }) {
            let (name, after) = rest.split_once('}').ok_or("a { is not closed")?;
            pieces.extend(match before.strip_suffix('$').filter(|_| columns).or((!columns).then_some(before)) {
                Some(before) => [Piece::Text(before.into()), Piece::Variable(name.into())],
                None => [Piece::Text(before.into()), Piece::Column(name.into())],
            });
            text = after;
        }
        pieces.push(Piece::Text(text.into()));
        Ok(Self(pieces))
    }

    /// An `http` or `https` URL whose host no row can choose.
    pub fn url(text: &str, columns: bool) -> Result<Self, String> {
        let template = Self::parse(text, columns)?;
        let mut start = String::new();
        for piece in &template.0 {
            match piece {
                Piece::Text(text) => start.push_str(text),
                Piece::Variable(_) if start.is_empty() => start.push_str("http://host"),
                Piece::Variable(_) => start.push('x'),
                Piece::Column(name) if start.split_once("://").is_none_or(|(_, rest)| !rest.contains(['/', '?'])) => {
                    return Err(format!("{{{name}}} must come after the host, in the URL's path or query"));
                }
                Piece::Column(_) => {}
            }
        }
        let web = start.starts_with("http://") || start.starts_with("https://");
        if web { Ok(template) } else { Err("the URL must start with http:// or https://".into()) }
    }
}
