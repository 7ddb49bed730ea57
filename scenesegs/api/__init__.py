"""The public verbs, a file each. They check what the user gave, and call the layers below."""
