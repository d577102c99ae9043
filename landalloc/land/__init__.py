"""From a study to its land. The way in is `survey.Surveyor`, and what comes out is a `land.Land`."""
