"""Two measurements of 569 tumours move almost as one, except in a few. Find those few."""

from sklearn.datasets import load_breast_cancer

from bnpcopula import ArchimedeanPDMixture

cells = load_breast_cancer(as_frame=True).data[["radius error", "perimeter error"]]
model = ArchimedeanPDMixture(family="frank", random_state=0).fit(cells)

print(model.summary().round(2).to_string())
print("Kendall's tau: {:.2f} ({:.2f} to {:.2f})".format(*model.kendall_tau()))
