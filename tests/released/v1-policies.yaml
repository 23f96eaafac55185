never: {a: 0}
when ill:
  a | ill: {ill=0: 0, ill=1: 1}
lottery: {a: [0.2, 0.8]}
