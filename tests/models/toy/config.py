def get_config():
    return {
        "objective": "toy",
        "num_steps": 200,
        "batch_size": 8,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64, "threads": 1},
        "optimizer": {"learning_rate": 1e-2},
    }
