"""The colours of every chart, which are told apart with any common colour blindness."""

BLUE, ORANGE, GREEN, PURPLE, GOLD, SKY = COLOURS = (
    "#1f5fa8", "#d55e00", "#009e73", "#aa5a9a", "#e6a800", "#56b4e9",
)  # fmt: skip
MORE_COLOURS = (*COLOURS, "#882255", "#999933", "#f2a7a0")  # for stacks of many groups
INK, GREY, PALE = "#1f2933", "#7b8794", "#dde2e8"
