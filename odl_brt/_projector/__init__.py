"""The projector on plain arrays. It knows beams and legs, but no particular geometry."""
