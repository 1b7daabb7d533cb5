manifests: [..]
cases:
  - name: a second snapshot updates, inserts and deletes
    given:
      articles: {files: [../data/articles]}
    expect:
      shop/articles:
        - {id: 1, title: Kettle, price: 24.9}
        - {id: 2, title: Mug, price: 7.0}
        - {id: 4, title: Teapot, price: 31.0}

  - name: a key that a snapshot has twice is reported
    given:
      articles: ["id,title,price", "1,Kettle,24.90", "1,Mug,6.50"]
    expect:
      shop/articles: [{id: 1, title: Kettle}]
    deadLetters:
      - {cause: duplicate}

  - name: a source marks its own deletions
    given:
      orders: {files: [../data/orders.json]}
    expect:
      shop/orders: [{id: 2, quantity: 6}]

  - name: the open zone gets no address
    given:
      accounts: {files: [../data/accounts.json]}
    expect:
      shop/accounts: [{id: 1, city: Porto}, {id: 2, city: Manila}]
