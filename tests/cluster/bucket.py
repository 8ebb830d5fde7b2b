"""`python bucket.py URL put|get FOLDER`: copy a folder to the S3 mock, or its results from it."""

import sys
from pathlib import Path

import boto3


def main(url, action, folder):
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
    bucket = boto3.resource("s3", "us-east-1", endpoint_url=url, **keys).Bucket("bucket")
    if action == "put":
        bucket.create()
        for file in folder.iterdir():
            bucket.upload_file(str(file), f"in/{file.name}")
        return
    for item in bucket.objects.filter(Prefix=f"{folder.name}/"):
        if not item.key.endswith("/"):
            (folder.parent / item.key).parent.mkdir(parents=True, exist_ok=True)
            bucket.download_file(item.key, str(folder.parent / item.key))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
