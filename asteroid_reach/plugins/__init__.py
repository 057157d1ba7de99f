"""Extensions of hj_reachability, called "the toolbox" here. They work for any dynamics, not only a spacecraft's."""
