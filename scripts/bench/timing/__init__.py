"""Run programs in processes of their own, and measure their time and memory."""
