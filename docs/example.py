"""Three measurements of 178 wines. Find the kinds of wine, and check that the model fits."""

from sklearn.datasets import load_wine

from bnpcopula import BayesianCopulaMixture

X = load_wine(as_frame=True).data[["alcohol", "flavanoids", "hue"]]
model = BayesianCopulaMixture(random_state=0, verbose=1).fit(X)

print(model.summary()[["family", "weight", "tau"]].round(2).to_string())
print(model.goodness_of_fit().round(2).to_string())
