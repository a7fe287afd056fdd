format: jb-book
root: book/index
parts:
  - caption: Chapters
    numbered: 2
    chapters:
      - file: book/1_primer
      - file: book/2_twisting
      - file: book/3_hybrid
      - file: book/4_periodic
      - file: book/5_multiclass
      - file: book/6_mmpp
      - file: book/7_trace
  - caption: Reference
    chapters:
      - file: book/reference/notation
      - file: book/reference/glossary
      - file: book/reference/results
      - file: book/reference/teaching
      - file: book/reference/api
      - file: book/reference/methods
      - file: book/reference/trace_files
      - file: book/reference/limits
      - file: book/reference/performance
      - file: book/reference/bibliography
