project:
  type: website
  output-dir: _site

website:
  title: survnb
  search: true
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: Methods
        contents: methods/*.ipynb
      - section: Guides
        contents: guides/*.ipynb
      - section: Studies
        contents: studies/*.ipynb
      - section: Profiling
        contents: profiling/*.ipynb
      - section: Core
        contents: core/*.ipynb

format:
  html:
    theme: default
    css: styles.css
    toc: true
