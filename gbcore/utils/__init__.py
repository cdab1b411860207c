"""What every algorithm needs: `inputs`, `seeding`, `threads`, `progress`, and arrays with an entry `per_row`."""
