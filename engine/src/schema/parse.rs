//! Reads SQL column definitions. Any word can name a column here, `timestamp` and `key` included.

use std::iter::Peekable;
use std::str::FromStr;
use std::vec::IntoIter;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use tailrace_api::did_you_mean;

use super::types::simple_types;
use super::{Columns, list, map, timestamp};
use crate::{Error, Result};

/// Arrow's IPC reader refuses schemas that nest much deeper.
const DEEPEST: usize = 32;

impl FromStr for Columns {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match Self::declared(text)? {
            columns if columns.schema == columns.zoned => Ok(columns),
            _ => Err("a schema names no time zone; write AT TIME ZONE in a sql step".into()),
        }
    }
}

impl Columns {
    /// Reads what [`Self::declaration`] gives.
    pub fn declared(text: &str) -> Result<Self> {
        let tokens = Tokenizer::new(&GenericDialect, text).tokenize().map_err(|error| error.to_string())?;
        let tokens = tokens.into_iter().flat_map(|token| match token {
            Token::Whitespace(_) => vec![],
            Token::ShiftRight => vec![Token::Gt, Token::Gt],
            token => vec![token],
        });
        let mut parser = Parser(tokens.collect::<Vec<_>>().into_iter().peekable());
        let (mut columns, mut required) = (Vec::new(), Vec::new());
        while columns.is_empty() || (parser.take(&Token::Comma) && parser.0.peek().is_some()) {
            let name = parser.name()?;
            let kind = parser.kind(0).map_err(|error| format!("column {name:?}: {error}"))?;
            required.push(parser.not_null()?);
            columns.push((name, kind));
        }
        match parser.0.next() {
            None => Ok(Self { required, ..Self::new(columns)? }),
            Some(token) => Err(format!("expected a comma between columns, found `{token}`").into()),
        }
    }
}

struct Parser(Peekable<IntoIter<Token>>);

impl Parser {
    fn take(&mut self, token: &Token) -> bool {
        self.0.next_if_eq(token).is_some()
    }

    fn word(&mut self, wanted: &str) -> bool {
        self.0.next_if(|token| matches!(token, Token::Word(word) if word.value.eq_ignore_ascii_case(wanted))).is_some()
    }

    fn unexpected<T>(&mut self, wanted: &str) -> Result<T> {
        let found = self.0.peek().map_or("the end".into(), |token| format!("`{token}`"));
        Err(format!("expected {wanted}, found {found}").into())
    }

    fn expect(&mut self, token: &Token) -> Result<()> {
        if self.take(token) { Ok(()) } else { self.unexpected(&format!("`{token}`")) }
    }

    fn name(&mut self) -> Result<String> {
        match self.0.next_if(|token| matches!(token, Token::Word(_))) {
            Some(Token::Word(word)) if word.quote_style.is_some() => Ok(word.value),
            Some(Token::Word(word)) => Ok(word.value.to_lowercase()),
            _ => self.unexpected("a column's name (put an unusual one in double quotes)"),
        }
    }

    fn number(&mut self) -> Result<u32> {
        match self.0.next_if(|token| matches!(token, Token::Number(..))) {
            Some(Token::Number(digits, _)) => digits.parse().map_err(|_| format!("{digits} is no size").into()),
            _ => self.unexpected("a number"),
        }
    }

    /// `(n)` or `(n, m)`, if it comes next.
    fn sizes(&mut self) -> Result<Option<(u32, u32)>> {
        if !self.take(&Token::LParen) {
            return Ok(None);
        }
        let sizes = (self.number()?, if self.take(&Token::Comma) { self.number()? } else { 0 });
        self.expect(&Token::RParen).map(|()| Some(sizes))
    }

    fn not_null(&mut self) -> Result<bool> {
        match (self.word("NOT"), self.word("NULL")) {
            (true, false) => self.unexpected("NULL"),
            (required, _) => Ok(required),
        }
    }

    /// Something between `<` and `>`, or between parentheses.
    fn enclosed<T>(&mut self, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let close =
            if self.take(&Token::LParen) { Token::RParen } else { self.expect(&Token::Lt).map(|()| Token::Gt)? };
        let value = inner(self)?;
        self.expect(&close).map(|()| value)
    }

    fn kind(&mut self, mut depth: usize) -> Result<DataType> {
        let Some(Token::Word(word)) = self.0.next_if(|token| matches!(token, Token::Word(_))) else {
            return self.unexpected("a type");
        };
        let deeper = |depth: usize| match depth < DEEPEST {
            true => Ok(depth + 1),
            false => Err(Error::from(format!("types nest at most {DEEPEST} deep"))),
        };
        let mut kind = match word.value.to_uppercase().as_str() {
            "ARRAY" => list(self.enclosed(|parser| parser.kind(deeper(depth)?))?),
            "STRUCT" | "ROW" => self.enclosed(|parser| parser.fields(deeper(depth)?))?,
            "MAP" => self.enclosed(|parser| match parser.kind(deeper(depth)?)? {
                DataType::Utf8 => parser.expect(&Token::Comma).and_then(|()| parser.kind(depth + 1)).map(map),
                _ => Err("the keys of a MAP are VARCHAR".into()),
            })?,
            "DECIMAL" | "NUMERIC" => match self.sizes()?.unwrap_or((38, 10)) {
                (digits @ 1..=38, scale) if scale <= digits => DataType::Decimal128(digits as u8, scale as i8),
                _ => return Err("a DECIMAL has 1 to 38 digits, and no more than that after the point".into()),
            },
            name => self.simple(name)?,
        };
        while self.take(&Token::LBracket) {
            self.expect(&Token::RBracket)?;
            depth = deeper(depth)?;
            kind = list(kind);
        }
        Ok(kind)
    }

    fn simple(&mut self, name: &str) -> Result<DataType> {
        let types = simple_types();
        let Some((_, kind)) = types.iter().find(|(names, _)| names.contains(&name)) else {
            let known = types.iter().map(|(names, _)| names[0]).chain(["DECIMAL", "ARRAY", "STRUCT", "MAP"]);
            return Err(format!("unknown type {name}{}", did_you_mean(name, known)).into());
        };
        // Lengths and precisions are accepted as other systems write them, and change nothing.
        self.sizes()?;
        for word in ["PRECISION", "WITH", "WITHOUT"] {
            if self.word(word) && word != "PRECISION" && !(self.word("TIME") && self.word("ZONE")) {
                return self.unexpected("TIME ZONE");
            }
        }
        if *kind == timestamp() && self.word("AT") && self.word("TIME") && self.word("ZONE") {
            let Some(Token::SingleQuotedString(zone)) = self.0.next() else { return self.unexpected("a zone") };
            return Ok(DataType::Timestamp(TimeUnit::Microsecond, Some(zone.into())));
        }
        Ok(kind.clone())
    }

    fn fields(&mut self, depth: usize) -> Result<DataType> {
        let mut fields: Vec<Field> = Vec::new();
        while fields.is_empty() || self.take(&Token::Comma) {
            let name = self.name()?;
            if fields.iter().any(|field| *field.name() == name) {
                return Err(format!("two fields are called {name:?}").into());
            }
            self.take(&Token::Colon);
            fields.push(Field::new(name, self.kind(depth)?, true));
        }
        Ok(DataType::Struct(fields.into()))
    }
}
