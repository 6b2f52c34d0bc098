"""The figures that the papers report, to stand beside ours."""

# Zhang, Song and Shafieezadeh.
GELF = {
    "case": ["paper's calls", "paper's error"],
    "quartic-2d, gelf": ["36.75", "0.60%"],
    "quartic-2d, ak-esc": ["50.05", "1.01%"],
    "oscillator, gelf": ["30.55", "1.33%"],
    "oscillator, ak-esc": ["34.15", "2.88%"],
    "lognormal-sum, gelf": ["67.85", "1.4%"],
    "lognormal-sum, ak-esc": ["68.1", "3.42%"],
    "quartic-2d, PCK-EFF-BS": ["55.35", "4.29%"],
    "oscillator, PCK-EFF-BS": ["29.55", "6.5%"],
    "lognormal-sum, PCK-EFF-BS": ["52.4", "20.68%"],
}
# Hu, Dang, Wang, Beer and Wang, Tables 1, 3, 5 and 7.
EPAK = {
    "case": ["paper's calls", "paper's iterations", "paper's error of the mean"],
    "time-math, epak, q = 1": ["17.6", "6.6", "0.65%"],
    "time-math, epak, q = 2": ["18.6", "4.3", "2.73%"],
    "time-math, epak, q = 3": ["21.3", "4.1", "2.11%"],
    "time-math, epak, q = 4": ["22.8", "3.7", "0.55%"],
    "time-math, epak, q = 5": ["23.2", "3.8", "1.56%"],
    "time-math, epak, q = 6": ["27.0", "3.5", "0.45%"],
    "time-math, epak, q = 7": ["24.6", "2.8", "0.23%"],
    "time-math, epak, q = 8": ["26.4", "2.8", "0.07%"],
    "time-math, silk": ["23.5", "12.5", "0.13%"],
    "time-math, real": ["21.8", "10.8", "0.29%"],
    "corroded-beam, epak, q = 1": ["19.7", "8.7", "0.84%"],
    "corroded-beam, epak, q = 2": ["24.6", "7.3", "0%"],
    "corroded-beam, epak, q = 3": ["27.3", "6.1", "1.05%"],
    "corroded-beam, epak, q = 4": ["27.6", "4.9", "2.53%"],
    "corroded-beam, epak, q = 5": ["28.0", "4.2", "0%"],
    "corroded-beam, epak, q = 6": ["37.2", "5.2", "1.05%"],
    "corroded-beam, epak, q = 7": ["37.2", "4.6", "0.42%"],
    "corroded-beam, epak, q = 8": ["40.0", "4.5", "2.95%"],
    "corroded-beam, silk": ["51.4", "40.4", "0.21%"],
    "corroded-beam, real": ["42.1", "31.1", "0.21%"],
    "turbine-blade, epak, q = 1": ["121.8", "110.8", "1.70%"],
    "turbine-blade, epak, q = 2": ["127.4", "58.7", "2.46%"],
    "turbine-blade, epak, q = 4": ["141.2", "33.3", "0.95%"],
    "turbine-blade, epak, q = 8": ["307.2", "37.9", "1.89%"],
    "turbine-blade, silk": ["380.5", "369.5", "its reference"],
    "turbine-blade, real": ["202.3", "191.3", "0%"],
    "arch-bridge, epak, q = 1": ["66.6", "55.6", "2.55%"],
    "arch-bridge, epak, q = 2": ["68.8", "29.4", "1.91%"],
    "arch-bridge, epak, q = 4": ["76.0", "17.0", "0.64%"],
    "arch-bridge, epak, q = 8": ["114.4", "13.8", "1.27%"],
    "arch-bridge, silk": ["113.8", "102.8", "its reference"],
    "arch-bridge, real": ["88.0", "77.0", "1.91%"],
}
EPAK_COV = {"time-math": "6.58%", "corroded-beam": "4.50%"}  # of ten runs, with q = 1
# Zhang, Wang and Shafieezadeh, Tables 1, 3, 5 and 7.
RUAK = {
    "case": ["paper's calls", "paper's mean error", "paper's worst error"],
    "updating-linear, two-phase-ruak": ["54-75", "2.1%", "5.6%"],
    "updating-linear, ruak": ["40-49", "6.5%", "23.3%"],
    "updating-frame, two-phase-ruak": ["92-261", "2.5%", "6.4%"],
    "updating-frame, ruak": ["43-117", "8.3%", "46.6%"],
    "updating-truss, two-phase-ruak": ["87-122", "2.1%", "5.6%"],
    "updating-truss, ruak": ["74-97", "3.7%", "11.9%"],
    "updating-oscillator, two-phase-ruak": ["77-149", "0.4%", "0.9%"],
    "updating-oscillator, ruak": ["24-28", "22.4%", "47.7%"],
}
# Zhou, Marelli, Sudret and Peng, Table 1. Their APCK-SuS stands beside pck.
PDEM_BRANCHES = {
    "case": ["paper's calls", "paper's error"],
    "form": ["12", "50.5%"],
    "importance": ["4,012", "69.1%"],
    "subset": ["6,919", "31.8%"],
    "ak-mcs": ["44.5", "35.4%"],
    "APCK-IS": ["50.5", "81.0%"],
    "pck": ["153.5", "35.0%"],
    "pdem": ["2,000", "27.6%"],
    "ak-pdem": ["29", "27.6%"],
}
# The same paper, on the shear frame.
PDEM_FRAME = {
    "case": ["paper's calls", "paper's error"],
    "form": ["1,574", "519%"],
    "importance": ["17,574", "1.1%"],
    "subset": ["7,400", "3.9%"],
    "ak-mcs": ["over 500", "41.1%"],
    "APCK-IS": ["over 500", "43.4%"],
    "pck": ["over 500", "46.0%"],
    "pdem": ["2,000", "38.0%"],
    "ak-pdem": ["76", "38.0%"],
}
# The same paper, in 20 inputs.
PDEM_TWENTY = {
    "case": ["paper's calls", "paper's error"],
    "form": ["816", "77.0%"],
    "importance": ["4,816", "11.0%"],
}
