"""What a user constructs: a model, its data in shards, default priors, and a view of the answer."""
